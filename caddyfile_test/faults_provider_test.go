package caddyfile_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

var providerFaults = map[string]http.HandlerFunc{
	"hangs": func(_ http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm() // Until the body is read, the caller's leaving goes unnoticed.
		<-r.Context().Done()
	},
	"junk": func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<html>\x00\xff{")) },
	"endless": func(w http.ResponseWriter, _ *http.Request) {
		for _, err := w.Write([]byte(`{"a":"`)); err == nil; {
			_, err = w.Write(bytes.Repeat([]byte("a"), 1<<16))
		}
	},
}

// startFaultyProvider answers with fault until healed, but for the path that is spared.
func startFaultyProvider(t *testing.T, fault http.HandlerFunc, healed *atomic.Bool, spared string) *pt.Provider {
	listener := httptest.NewUnstartedServer(nil)
	p := pt.New("http://" + listener.Listener.Addr().String())
	p.Reply(pt.DiscoveryPath, pt.With(p.Metadata(), pt.Object{"authorization_endpoint": p.URL + "/authorize"}))
	p.Reply(pt.IntrospectPath, p.Claims(pt.Object{"active": true}))
	p.Reply(pt.TokenPath, pt.Object{"access_token": "ours", "token_type": "Bearer", "expires_in": 600})
	listener.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if healed.Load() || r.URL.Path == spared {
			p.ServeHTTP(w, r)
		} else {
			fault(w, r)
		}
	})
	listener.Start()
	t.Cleanup(func() { _ = listener.Config.Close() })
	return p
}

func TestFaultProviderMisbehaves(t *testing.T) {
	t.Parallel()
	type probe struct {
		name, url string
		header    string
		healthy   int
	}
	s := newCaddy(t)
	var healed atomic.Bool
	var probes []probe
	var caddyfile strings.Builder
	for name, fault := range providerFaults {
		for part, spared := range map[string]string{"everything": "", "endpoints": pt.DiscoveryPath} {
			p, site := startFaultyProvider(t, fault, &healed, spared), name+"-"+part
			fmt.Fprintf(&caddyfile, `http://{{%s}} {
				oauth_verify /api %[2]s {
					audience api
					client api secret
				}
				oauth_token /out %[2]s {
					client api secret
				}
				oauth_login /site %[2]s {
					client site secret
					allow anyone
				}
			}
			`, site, p.URL)
			probes = append(probes,
				probe{site + ", JWT", s.url(site) + "/api", bearer(p.Token(nil)), http.StatusOK},
				probe{site + ", opaque token", s.url(site) + "/api", bearer("opaque"), http.StatusOK},
				probe{site + ", oauth_token", s.url(site) + "/out", "Accept: */*", http.StatusOK})
			if spared == "" {
				probes = append(probes, probe{site + ", oauth_login", s.url(site) + "/site", "Accept: text/html", http.StatusFound})
			}
		}
	}
	s.start(caddyfile.String())

	var requests sync.WaitGroup
	for _, p := range probes {
		requests.Go(func() {
			began := time.Now()
			_, err := call(p.url, "", p.header)
			if err == nil || !strings.Contains(err.Error(), ": 503 ") {
				t.Errorf("%s: got %v, want 503", p.name, err)
			}
			t.Logf("%s: answered after %v", p.name, time.Since(began).Round(time.Millisecond))
		})
	}
	s.get("http://{{hangs-everything}}/unguarded").want(http.StatusOK)
	requests.Wait()
	t.Logf("Caddy holds %.0f MiB", s.metric("process_resident_memory_bytes")/(1<<20))

	healed.Store(true)
	began := time.Now()
	for _, p := range probes {
		s.awaitStatus(p.healthy, p.url, p.header)
	}
	t.Logf("all is served again after %v", time.Since(began).Round(time.Millisecond))
}
