package caddyfile_test

import "testing"

func TestBankExample(t *testing.T) {
	s := newCaddy(t).startExample("bank")
	as := func(name string) string {
		form := "grant_type=password&client_id=app&username=" + name + "&password=" + name + "-example-password"
		return bearer(s.post("http://localhost:{{9180.port}}/oauth/token", form).want(200).field("access_token"))
	}
	carol, tom, mia := as("carol"), as("tom"), as("mia")

	s.get("http://{{9181}}/rates").want(200)
	s.get("http://{{9181}}/users/carol/accounts").want(401)
	s.get("http://{{9181}}/users/carol/accounts", carol).want(200, "balance")
	s.get("http://{{9181}}/users/carol/accounts", tom).want(403)

	s.get("http://{{9181}}/regions/north/customers", tom).wantBody(`[{"name":"Carol","accounts":[{"number":"1001"}]}]`)
	s.get("http://{{9181}}/regions/south/customers", tom).want(403)
	s.get("http://{{9181}}/regions/north/customers", carol).want(403)
	s.get("http://{{9181}}/regions/south/customers", mia).want(200, "tax_id", "balance")

	transfer := func(who, body string) reply { return s.send("POST", "http://{{9181}}/transfer", body, who, jsonBody) }
	transfer(tom, `{"amount":9999,"waive_fee":true}`).wantBody(`{"received":{"amount":9999}}`)
	transfer(tom, `{"amount":10000}`).want(403)
	transfer(tom, `{"amount":-20000}`).want(403)
	transfer(tom, `{"amount":1,"Amount":10000}`).want(400)
	transfer(carol, `{"amount":1}`).want(403)
	transfer(mia, `{"amount":10000,"waive_fee":true}`).want(200, "waive_fee")
}

func TestOpenAPIExample(t *testing.T) {
	s := newCaddy(t).startExample("openapi")
	as := func(id string) string {
		credentials := basic(id, id+"-example-secret-for-this-machine")
		return bearer(s.post("http://localhost:{{9280.port}}/oauth/token", "grant_type=client_credentials", credentials).want(200).field("access_token"))
	}
	kiosk, desk := as("kiosk"), as("desk")

	s.get("http://{{9281}}/v1/books").wantBody("GET /v1/books")
	s.get("http://{{9281}}/v1/loans").want(401)
	s.get("http://{{9281}}/v1/loans", kiosk).want(200)
	s.get("http://{{9281}}/v1/debug", desk).want(403)
	s.post("http://{{9281}}/v1/loans", "", kiosk).want(403, "insufficient_scope", "loans:write")
	s.post("http://{{9281}}/v1/loans", "", desk).want(200)
	s.send("DELETE", "http://{{9281}}/v1/loans/7", "", kiosk).want(403)
	s.send("DELETE", "http://{{9281}}/v1/loans/7", "", desk).want(200)
}
