package upstream_test

import (
	"net/http"
	"testing"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	it "github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
)

func TestSAMLThroughUCloud(t *testing.T) {
	t.Parallel()
	const service = "https://cloud.example.com/app"
	f := startFederation(t)
	f.change(func(u *config.Upstream) { u.Map = map[string]string{"orgId": homeOID} })
	f.Reload(func(c *config.Issuer) {
		c.UCloud = &config.UCloud{Services: []config.UCloudService{{Name: "web", URL: service}}}
	})

	b := f.NewBrowser().Open("/auth/startLogin?id=1")
	b.Open(b.Want(302).Header.Get("Location")).Want(200, "SAMLResponse")
	b.Open(f.post(answerOn(b)).Want(303).Header.Get("Location"))
	if to := b.Want(302).Header.Get("Location"); to != service {
		t.Fatalf("returned to %s", to)
	}
	cookies := map[string]string{}
	for _, cookie := range (&http.Response{Header: b.Header}).Cookies() {
		cookies[cookie.Name] = cookie.Value
	}
	_, claims := it.Decode(t, f.Do("POST", "/auth/refresh", "", "Authorization", "Bearer "+cookies["refreshToken"]).Want(200).Text("accessToken"))
	for name, want := range map[string]string{"sub": "eh@example.edu", "principalType": "wayf", "lastName": "Højgaard", "orgId": "example.edu"} {
		if got := claims.Text(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}
