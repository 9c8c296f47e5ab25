package caddyfile_test

import (
	"net/http"
	"strings"
	"testing"
)

func wantNotLogged(s *server, secrets ...string) {
	s.t.Helper()
	for _, secret := range secrets {
		if strings.Contains(s.logs(), secret) {
			s.t.Errorf("the log holds %q", secret)
		}
	}
}

// In each case, the line to blame is marked "#!".
func TestIssuerMistakesNameTheirLine(t *testing.T) {
	for message, lines := range map[string]string{
		`did you mean "access_ttl"?`:   "acces_ttl 5m #!",
		"write it like 30s":            "refresh_ttl 1month #!",
		"given twice":                  "sign ES256\nsign RS256 #!",
		`did you mean "ES256"?`:        "sign es256 #!",
		"plain path of a PEM file":     "sign ES256 {env.KEY} #!",
		"32":                           "sign HS256 short #!",
		`did you mean "password"?`:     "client a {\ngrants pasword #!\n}",
		"secret lacks an argument":     "client a {\nsecret {$NOT_SET_ANYWHERE} #!\n}",
		"not a date like":              "client a {\nexpires 31/12/2030 #!\n}",
		"would round it":               "user bob {\nclaim_json ids [1,9007199254740993] #!\n}",
		"is not JSON":                  "user bob {\nclaim_json tags [a] #!\n}",
		"the claim team is given":      "user bob {\nclaim team a\nclaim team b #!\n}",
		"is not an address":            "user bob {\npassword {env.BOB}\nemail stuff #!\nname Bob\n}\nuser eve {\npassword {env.EVE}\n}",
		"bob":                          "user bob {\npassword_hash not-a-hash #!\nroles later\n}\nrole later",
		"nobody":                       "password_login /login nobody #!\nterms https://example.com/terms",
		"/callback":                    "client a {\nredirect_uris /callback #!\nsecret {env.A}\n}",
		"twin":                         "client twin {\nsecret {env.A}\n}\nclient twin { #!\nsecret {env.B}\nscopes a\n}",
		"too many arguments":           "name The Shop #!",
		"password_login lacks an argu": "password_login /login #!",
	} {
		wantIssuerMistake(t, lines, message)
	}
}

func TestIssuerValidateFindsWhatTheTextDoesNotShow(t *testing.T) {
	t.Parallel()
	s := newCaddy(t)
	s.write("notes.pem", "no key")
	s.env = []string{"SHORT=too-short"}
	for option, message := range map[string]string{
		"sign ES256 missing.pem": "missing.pem",
		"sign ES256 notes.pem":   "notes.pem",
		"logo missing.svg":       "missing.svg",
		"sign HS256 {env.SHORT}": "32",
	} {
		err := s.validate(shopSite(option))
		wantError(t, err, message, s.position(option))
	}
	err := s.validate(shopSite("client a {\nsecret {env.NOT_SET_ANYWHERE}\n}"))
	wantError(t, err, "the secret of a", s.position("NOT_SET_ANYWHERE"))

	must(t, s.validate(shopSite("")))
	must(t, s.validate(oauthOption("database postgres://shop@{{nobody}}/shop\nsecret shared-by-all-the-nodes")+shopSite("")))
	wantNoState(s)
}

func TestIssuerDeclaredTwice(t *testing.T) {
	t.Parallel()
	two := func(first, url, second string) string {
		return shopSite(first) + "http://{{inside}} {" + strings.Replace(shopIssuer(url, second), "{\n", "{ # again\n", 1) + "}"
	}
	s := newCaddy(t)
	for message, caddyfile := range map[string]string{
		"declared differently": two("", "http://{{auth}}", "access_ttl 1m"),
		"each needs an id":     two("", "http://{{inside}}", "id inside"),
		"give each its own":    two("id shop", "http://{{inside}}", "id shop"),
	} {
		err := s.validate(caddyfile)
		wantError(t, err, message, s.position("oauth_issuer"), s.position("# again"))
	}

	s.start(two("", "http://{{auth}}", ""))
	outside := s.shopClient("http://{{auth}}", "jwt")
	inside := *outside
	inside.url = s.url("inside")
	token := outside.logIn().AccessToken
	inside.wantActive(token, true)
	inside.present("revoke", token)
	outside.wantActive(token, false)
}

func TestIssuerTakesCaddysPasswordHashes(t *testing.T) {
	t.Parallel()
	s := newCaddy(t)
	bcrypt, err := s.cli("hash-password", "--bcrypt-cost", "4", "--plaintext", "bob's password")
	must(t, err)
	argon2, err := s.cli("hash-password", "--algorithm", "argon2id", "--plaintext", "eve's password")
	must(t, err)
	s.env = []string{"BOB=" + strings.TrimSpace(bcrypt)}
	s.write("eve", argon2)
	s.start(shopSite("password_login /login jwt\nuser bob {\npassword_hash {$BOB}\n}\nuser eve {\npassword_hash {file.eve}\n}"))
	for _, name := range []string{"bob", "eve"} {
		s.send(http.MethodPost, "http://{{auth}}/login", `{"username":"`+name+`","password":"`+name+`'s password"}`, jsonBody).want(http.StatusOK, "access_token")
		s.post("http://{{auth}}/login", "username="+name+"&password=guess").want(http.StatusUnauthorized)
	}
}

// wantIssuerMistake adapts an issuer with these lines, of which the one to blame is marked "#!".
func wantIssuerMistake(t *testing.T, lines, message string) {
	t.Run(message, func(t *testing.T) {
		s := newCaddy(t)
		s.configure(shopSite(lines + "\n"))
		_, err := adapt(readFile(t, s.dir+"/Caddyfile"))
		wantError(t, err, message, s.position("#!"))
	})
}
