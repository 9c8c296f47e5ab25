package caddyfile_test

import (
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

func TestTokenIsFetchedOnceAndSent(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	p.Handle(pt.TokenPath, func(w http.ResponseWriter, r *http.Request) {
		id, _, _ := r.BasicAuth()
		must(t, r.ParseForm())
		pt.WriteJSON(w, pt.Object{"access_token": id + "?" + r.PostForm.Encode(), "expires_in": 600})
	})
	caddyfile := `http://{{out}} {
		oauth_token /b/* http://{{idp}} {
			client a secret
			scopes b.r c.r
			audience b
			token_param tenant "x&y"
		}
		oauth_token /own http://{{idp}} {
			client job secret
			header authorization
		}
		reverse_proxy {{echo}}
	}`
	p.SetDown(true)
	s := besideProvider(t, p).start(caddyfile)
	if s.get("http://{{out}}/b/1").want(503, "temporarily_unavailable").header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	s.get("http://{{out}}/other").echo().wantHeader(t, "X-Scope-Token")
	p.SetDown(false)
	s.awaitStatus(200, "http://{{out}}/b/1")
	s.awaitStatus(200, "http://{{out}}/own")

	calls := p.Calls(pt.TokenPath)
	p.SetDown(true)
	must(t, s.reload(caddyfile))
	sent := []string{bearer("user"), "X-Scope-Token: Bearer earlier", "Connection: X-Scope-Token"}
	got := s.get("http://{{out}}/b/1", sent...).echo()
	got.wantHeader(t, "X-Scope-Token", "Bearer a?audience=b&grant_type=client_credentials&scope=b.r+c.r&tenant=x%26y")
	got.wantHeader(t, "Authorization", "Bearer user")
	got = s.get("http://{{out}}/own", sent...).echo()
	got.wantHeader(t, "Authorization", "Bearer job?grant_type=client_credentials")
	got.wantHeader(t, "X-Scope-Token")
	if p.Calls(pt.TokenPath) != calls {
		t.Error("a reload or a request called the issuer")
	}
}

func TestTokenIsDroppedOnlyWhenItIsTheOneRejected(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	var issued atomic.Int32
	p.Handle(pt.TokenPath, func(w http.ResponseWriter, _ *http.Request) {
		number := int(issued.Add(1))
		claims := pt.Object{"sub": "a", "client_id": "a", "jti": strconv.Itoa(number)}
		if number == 1 {
			claims["aud"] = "retired"
		}
		pt.WriteJSON(w, pt.Object{"access_token": p.Token(claims)})
	})
	s := besideProvider(t, p).start(`
		http://{{out}} {
			oauth_token http://{{idp}} {
				client a secret
			}
			reverse_proxy {{api}}
		}
		http://{{api}} {
			oauth_verify http://{{idp}} {
				audience api
				scope_token
			}
			respond "{http.auth.caller} for {http.auth.user.id}"
		}`)
	user := bearer(p.Token(nil))
	s.get("http://{{out}}/", user).want(401, "X-Scope-Token")
	s.get("http://{{out}}/", user).want(200, "a for alice")
	s.get("http://{{out}}/").want(401)
	s.get("http://{{out}}/", bearer("junk")).want(401)
	s.get("http://{{out}}/", user).want(200)
	if got := issued.Load(); got != 2 {
		t.Errorf("%d tokens were issued, want 2", got)
	}
}

func TestTokenAndVerifyLetUpgradesThrough(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	p.Reply(pt.TokenPath, pt.Object{"access_token": "own"})
	p.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		conn, stream, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = conn.Close() }()
		_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		heard, _ := stream.ReadString('\n')
		_, _ = io.WriteString(conn, heard+r.Header.Get("X-User")+", "+r.Header.Get("X-Scope-Token"))
	})
	s := besideProvider(t, p).start(`http://{{api}} {
		oauth_verify http://{{idp}} {
			audience api
			claim_header X-User sub
		}
		oauth_token http://{{idp}} {
			client a secret
		}
		reverse_proxy {{idp}}
	}`)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.url("api")+"/socket", nil)
	must(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + p.Token(nil)}, "Connection": {"Upgrade, X-User"}, "Upgrade": {"websocket"}}
	response, err := new(http.Transport).RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	socket, upgraded := response.Body.(io.ReadWriter)
	if !upgraded {
		t.Fatalf("got %s", response.Status)
	}
	_, err = io.WriteString(socket, "hello\n")
	must(t, err)
	heard, _ := io.ReadAll(socket)
	wantText(t, string(heard), "hello\nalice, Bearer own")
}
