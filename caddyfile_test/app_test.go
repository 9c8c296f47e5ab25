package caddyfile_test

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"
	"golang.org/x/sync/errgroup"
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

func TestAppOrdersTheDirectives(t *testing.T) {
	config, err := adapt(`example.com {
		reverse_proxy localhost:9000
		oauth_token https://example.com {
			client shop {env.SECRET}
		}
		oauth_filter {
			response salary unless role hr
		}
		encode
		basic_auth
		oauth_verify https://example.com
		oauth_login https://example.com
		oauth_issuer https://example.com
	}`)
	must(t, err)
	var got []string
	for _, match := range regexp.MustCompile(`"handler":"(\w+)"`).FindAllSubmatch(config, -1) {
		got = append(got, string(match[1]))
	}
	want := []string{"subroute", "oauth_issuer", "oauth_login", "oauth_verify", "authentication", "encode", "oauth_filter", "oauth_token", "reverse_proxy"}
	if !slices.Equal(got, want) {
		t.Errorf("got the order %v", got)
	}
}

// Caddy may hand a new config requests before its app has started, and an old one after its cleanup.
func TestAppRefusesNothingDuringReloads(t *testing.T) {
	t.Parallel()
	caddyfile := shopSite("") + "http://{{api}} {\noauth_verify http://{{auth}}\nrespond ok\n}"
	s := startCaddy(t, caddyfile)
	var over atomic.Bool
	var answered atomic.Int64
	var callers errgroup.Group
	for _, format := range []string{"jwt", "opaque"} {
		client, api := s.shopClient("http://{{auth}}", format), s.url("api")
		callers.Go(func() error {
			for !over.Load() {
				status := 0
				token, err := client.ownToken()
				if refusal, refused := errors.AsType[*oauth2.RetrieveError](err); refused {
					return refusal
				}
				// A connection that Caddy drops as it swaps listeners never reached us.
				if err == nil {
					if response, err := client.Client(client.ctx, token).Get(api); err == nil && response.Body.Close() == nil {
						status = response.StatusCode
					}
				}
				if status == http.StatusOK {
					answered.Add(1)
				} else if status != 0 {
					return fmt.Errorf("a %s token got %d", format, status)
				}
			}
			return nil
		})
	}
	defer over.Store(true)
	for range 8 {
		must(t, s.reload(caddyfile))
	}
	over.Store(true)
	must(t, callers.Wait())
	if answered.Load() == 0 {
		t.Error("no request was answered")
	}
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
