package issuer_test

import (
	"strings"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/browsertest"
	"github.com/caddyauth/caddy-oauth/internal/duration"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
)

func TestPersonKeepsAnAccountInChromium(t *testing.T) {
	b := browsertest.Start(t)
	n := start(t, func(c *config.Issuer) {
		c.Name, c.Terms, c.PasswordMaxAge = "Acme", "/terms/1", duration.Duration(duration.Day)
		c.Signup = &config.Signup{Roles: []string{"staff"}, Fields: []config.Field{{Claim: "team", Label: "Team", Choices: []string{"red", "blue"}}}}
	})
	const name = "<script>Jørg=1+1"
	see := func(text, picture string) {
		t.Helper()
		b.WantText(text)
		b.Screenshot("account-" + picture)
	}
	submit := func(button string, pairs ...string) {
		t.Helper()
		for i := 0; i < len(pairs); i += 2 {
			b.Fill(pairs[i], pairs[i+1])
		}
		b.Press(button)
	}

	b.Open(n.URL + "/oauth/account")
	b.Press("Sign up")
	b.Eval(`document.querySelector("select").value = "blue"`)
	b.Click("[name=accept_terms]")
	submit("Create account", "username", "ALICE", "password", issuertest.Password)
	see("That user name is taken", "signup")
	submit("Create account", "username", name, "password", issuertest.Password)
	b.WantText(name)

	b.Press("Set up")
	see("Scan this", "setup")
	secret := b.Eval(`document.getElementById("secret").textContent`)
	submit("Turn on", "otp", n.NextCode(secret))
	see("shown only now", "recovery")
	recovery := strings.Fields(b.Eval(`document.getElementById("recovery-codes").textContent`))
	b.Press("Continue")

	elsewhere := n.Login(name, "otp", recovery[0]).Access()
	wantClaims(t, claimsOf(t, elsewhere), "team", "blue", "preferred_username", name)
	b.Open(n.URL + "/oauth/account")
	see("Recovery codes left: 9", "page")
	submit("Change password", "current_password", issuertest.Password, "password", "a second password")
	b.WantText("Your password is changed")
	n.WantActive(false, elsewhere)
	b.Press("Sign out")

	n.Clock.Advance(duration.Day + time.Second)
	n.Reload(func(c *config.Issuer) { c.Terms = "/terms/2" })
	b.Press("Sign in again")
	submit("Sign in", "username", name, "password", "a second password")
	submit("Continue", "otp", "00000")
	see("The code is wrong", "code")
	submit("Continue", "otp", n.NextCode(secret))
	see("Please read", "terms")
	b.Click("[name=accept_terms]")
	b.Press("Continue")
	see("has expired", "expired")
	submit("Change password", "password", "a third password")
	b.WantText("Your account")
}
