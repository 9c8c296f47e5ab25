package caddyfile_test

import (
	"os/exec"
	"strings"
	"testing"
)

func TestImportsPointOneWay(t *testing.T) {
	const module = "github.com/caddyauth/caddy-oauth/"
	const caddy = "github.com/caddyserver/caddy"
	for packages, forbidden := range map[string][]string{
		"../scopes":       {module},
		"../verifier/...": {caddy, module + "issuer"},
		"../internal/...": {caddy, module + "issuer"},
		"../issuer/...":   {caddy},
	} {
		imports, err := exec.Command("go", "list", "-f", `{{join .Deps "\n"}}`, packages).Output()
		must(t, err)
		wantText(t, string(imports), "strings\n")
		for _, prefix := range forbidden {
			if strings.Contains(string(imports), prefix) {
				t.Errorf("%s imports %s", packages, prefix)
			}
		}
	}
}
