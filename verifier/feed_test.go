package verifier

import (
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

const feedPath = "/revocations"

// withFeed gives the provider a feed that starts with a backlog, a page for each
// entry. It returns a function that revokes something more.
func (r *rig) withFeed(backlog ...Revocation) func(Revocation) {
	queue := make(chan Revocation, 100)
	revoke := func(entry Revocation) {
		entry.Expires = time.Now().Unix() + 3600
		queue <- entry
	}
	for _, entry := range backlog {
		revoke(entry)
	}
	r.introspecting(func(string) object { return r.active(object{"sid": "s1"}) })
	r.Reply(pt.DiscoveryPath, pt.With(r.Metadata(), object{"revocation_feed_endpoint": r.URL + feedPath}))
	sent := 0
	r.Handle(feedPath, func(w http.ResponseWriter, request *http.Request) {
		after, _ := strconv.Atoi(request.FormValue("after"))
		wait, _ := strconv.Atoi(request.FormValue("wait"))
		if id, _, _ := request.BasicAuth(); id != "api" || after != sent || wait > 30 {
			r.t.Errorf("client %q asked for %s after %d entries", id, request.URL, sent)
		}
		var page RevocationPage
		select {
		case entry := <-queue:
			sent++
			page = RevocationPage{Revocations: []Revocation{entry}, More: len(queue) > 0}
		case <-time.After(time.Duration(wait)*time.Second + time.Millisecond):
		case <-request.Context().Done():
		}
		page.Cursor = strconv.Itoa(sent)
		pt.WriteJSON(w, page)
	})
	return revoke
}

func TestListIsLoadedBeforeTheFirstToken(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.withFeed(Revocation{Kind: RevokedToken, ID: "a"}, Revocation{Kind: RevokedSession}, Revocation{Kind: RevokedToken, ID: "z"})
		r.start().refuses(r.Token(object{"jti": "z"}), "revoked")
		r.accepts(r.Token(object{"jti": "b"}))
	})
}

func TestRevocationsReachCachedTokens(t *testing.T) {
	for kind, id := range map[RevocationKind]string{RevokedToken: "j1", RevokedSession: "s1", RevokedClient: "web", RevokedKey: "k1"} {
		inBubble(t, func(r *rig) {
			revoke := r.withFeed()
			token := r.start().Token(object{"jti": "j1", "sid": "s1", "client_id": "web"})
			time.Sleep(time.Minute)
			r.accepts(token)
			r.accepts("opaque")
			revoke(Revocation{Kind: kind, ID: id})
			time.Sleep(feedRetry)
			r.refuses(token, "revoked")
			if kind == RevokedSession {
				r.refuses("opaque", "revoked")
			}
			if calls := r.Calls(feedPath); calls > 6 {
				t.Errorf("%d polls in a minute", calls)
			}
		})
	}
}

func TestRevokedKeyReachesAnIntrospectedJWT(t *testing.T) {
	inBubble(t, func(r *rig) {
		revoke := r.withFeed()
		r.trust.Introspection = IntrospectAll
		token := r.start().Token(nil)
		r.accepts(token)
		revoke(Revocation{Kind: RevokedKey, ID: "k1"})
		time.Sleep(feedRetry)
		r.refuses(token, "revoked")
		r.cache.forgetRecent()
		r.refuses(token, "revoked")
	})
}

func TestRevokedClientMayComeBack(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.withFeed(Revocation{Kind: RevokedClient, ID: "web", IssuedUntil: time.Now().Unix()})
		r.start().refuses(r.Token(object{"client_id": "web"}), "revoked")
		time.Sleep(time.Second)
		r.accepts(r.Token(object{"client_id": "web"}))
	})
}

func TestBrokenFeed(t *testing.T) {
	for _, limit := range []time.Duration{0, 10 * time.Second} {
		inBubble(t, func(r *rig) {
			revoke := r.withFeed()
			r.config.MaxRevocationLag = limit
			token := r.start().Token(object{"jti": "j1"})
			for range 60 {
				r.accepts(token)
				time.Sleep(time.Second)
			}
			if lag, followed := r.remote.RevocationLag(); lag != 0 || !followed {
				t.Errorf("a healthy feed: lag %v, followed %v", lag, followed)
			}

			r.SetDown(true)
			time.Sleep(time.Minute)
			revoke(Revocation{Kind: RevokedToken, ID: "j1"})
			if limit == 0 {
				r.accepts(token)
			} else {
				r.cannotTell(token)
			}
			if lag, _ := r.remote.RevocationLag(); lag < time.Minute-longestPoll || lag > time.Minute {
				t.Errorf("lag %v after a minute's outage", lag)
			}

			r.SetDown(false)
			time.Sleep(time.Second)
			r.refuses(token, "revoked")
		})
	}
}

func TestNoTokenPassesWhileTheListCannotBeLoaded(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(r *rig) {
				r.withFeed()
				r.Handle(feedPath, fault)
				r.start().cannotTell(r.Token(nil))
			})
		})
	}
}

func TestClientThatMayNotFollow(t *testing.T) {
	for _, limit := range []time.Duration{0, time.Hour} {
		inBubble(t, func(r *rig) {
			r.withFeed()
			r.Handle(feedPath, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
			r.config.MaxRevocationLag = limit
			if r.start(); limit == 0 {
				r.accepts(r.Token(nil))
			} else {
				r.cannotTell(r.Token(nil))
			}
			time.Sleep(10 * time.Minute)
			if logged := r.logs.FilterMessageSnippet("revocations are not followed").Len(); logged != 1 {
				t.Errorf("logged %d times", logged)
			}
		})
	}
}

func TestCloseEndsAnOpenPoll(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.withFeed()
		r.start().accepts(r.Token(nil))
		synctest.Wait()
		r.remote.Close()
		time.Sleep(time.Hour)
		r.wantCalls(feedPath, 2)
		r.wantCalls(pt.KeysPath, 1)
	})
}

func TestLeewayEndsWhereRevocationsAreForgotten(t *testing.T) {
	for _, followed := range []bool{true, false} {
		inBubble(t, func(r *rig) {
			if r.introspecting(nil); followed {
				r.withFeed()
			}
			r.trust.Leeway = time.Hour
			token := r.start().Token(object{"exp": time.Now().Unix() - 60})
			r.accepts(token)
			if time.Sleep(RevocationMargin); followed {
				r.refuses(token, "expired")
			} else {
				r.accepts(token)
			}
		})
	}
}
