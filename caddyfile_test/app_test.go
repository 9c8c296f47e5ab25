package caddyfile_test

import (
	"net/http"
	"path/filepath"
	"testing"
)

func TestAppSecretErrorsNameTheLine(t *testing.T) {
	t.Parallel()
	for secret, message := range map[string]string{
		"{env.NOT_SET_ANYWHERE}": "{env.NOT_SET_ANYWHERE} is empty or not set",
		"{file.missing}":         "no such file",
		"{file.blank}":           "{file.blank} is empty",
		"{env.NESTED}":           "holds another placeholder",
	} {
		s := newCaddy(t)
		s.write("blank", "\ufeff\r\n")
		s.env = []string{"NESTED={env.OTHER}"}
		err := s.validate("{\noauth {\nsecret " + secret + "\n}\n}")
		wantError(t, err, message, s.position(secret))
	}
}

func TestAppAloneOpensNoDatabase(t *testing.T) {
	t.Parallel()
	caddyfile := `{
			oauth {
				database unused.db
			}
		}
		http://{{site}} {
			reverse_proxy ` + startEcho(t) + `
		}`
	s := startCaddy(t, caddyfile)
	must(t, s.reload(caddyfile))
	s.restart()
	if seen := s.get("http://{{site}}/a?b").want(http.StatusOK).echo(); seen.URI != "/a?b" {
		t.Errorf("the upstream saw %q", seen.URI)
	}
	wantNoState(s)
}

// wantNoState fails if the server has a database or a generated secret.
func wantNoState(s *server) {
	s.t.Helper()
	for _, pattern := range []string{"*.db*", "data/caddy/oauth"} {
		if found, _ := filepath.Glob(filepath.Join(s.dir, pattern)); len(found) > 0 {
			s.t.Errorf("found %s", found)
		}
	}
}
