package verifier

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

// passes verifies a token in many requests at once, and counts those that pass.
func (r *rig) passes(token string, requests int) int {
	var passed atomic.Int64
	var group sync.WaitGroup
	for range requests {
		group.Go(func() {
			if _, err := r.Verify(r.t.Context(), token); err == nil {
				passed.Add(1)
			}
		})
	}
	group.Wait()
	return int(passed.Load())
}

func TestIntrospectionIsSharedAndCached(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.introspecting(func(string) object {
			time.Sleep(time.Second)
			return r.active(nil)
		}).start()
		leaving, leave := context.WithCancel(r.t.Context())
		go func() { _, _ = r.Verify(leaving, "opaque") }()
		synctest.Wait()
		leave()
		if passed := r.passes("opaque", 50); passed != 50 {
			t.Errorf("%d of 50 passed after the first to ask went away", passed)
		}
		time.Sleep(58 * time.Second)
		r.accepts("opaque")
		r.wantCalls(pt.IntrospectPath, 1)
		time.Sleep(time.Second)
		r.accepts("opaque")
		r.wantCalls(pt.IntrospectPath, 2)
	})
}

func TestCacheEndsWithTheToken(t *testing.T) {
	inBubble(t, func(r *rig) {
		expires := time.Now().Unix() + 10
		r.introspecting(func(string) object { return r.active(object{"exp": expires, "active": time.Now().Unix() < expires}) })
		signed := r.start().Token(object{"exp": expires})
		r.accepts("opaque")
		r.accepts(signed)
		time.Sleep(10 * time.Second)
		r.refuses("opaque", "not active")
		time.Sleep(DefaultLeeway)
		r.refuses(signed, "expired")
	})
}

func TestIntrospectionReplies(t *testing.T) {
	r := newRig(t)
	replies := map[string]object{
		"active":   {"active": false},
		"audience": {"aud": nil},
		"issuer":   {"iss": "https://other.test"},
		"expired":  {"exp": 1},
		"access":   {"token_type": "refresh_token"},
	}
	r.introspecting(func(token string) object { return r.active(replies[token]) }).start()
	for reason := range replies {
		r.refuses(reason, reason)
		r.refuses(reason, reason)
	}
	r.wantCalls(pt.IntrospectPath, len(replies))
}

func TestCentralValidationAsksEveryTime(t *testing.T) {
	r := newRig(t)
	r.introspecting(func(string) object { return r.active(object{"active": r.Calls(pt.IntrospectPath) <= 20}) })
	r.trust.Introspection, r.trust.IntrospectCache = IntrospectAll, 0
	if passed := r.start().passes(r.Token(nil), 30); passed > 20 {
		t.Errorf("%d passed on 20 good answers", passed)
	}
	r.wantCalls(pt.IntrospectPath, 30)
}

func TestTokensAreShownToOneIssuerOnly(t *testing.T) {
	first, second := newRig(t), newRig(t)
	second.introspecting(func(string) object { return object{"active": false} })
	second.trust.Issuer, second.trust.Introspection = "second", IntrospectAll
	second.config.IntrospectionURL = second.URL + pt.IntrospectPath
	first.introspecting(func(string) object { return first.active(nil) }).start(second.start().trust)
	first.refuses("opaque", "not active")
	first.accepts(first.Token(nil))
	first.refuses(first.Token(object{"iss": "third"}), "another issuer")
	first.wantCalls(pt.IntrospectPath, 0)
	second.wantCalls(pt.IntrospectPath, 1)
}

func TestIssuerWithoutIntrospection(t *testing.T) {
	for _, mode := range []Introspection{IntrospectOpaque, IntrospectAll} {
		r := newRig(t).introspecting(nil)
		r.trust.Introspection = mode
		r.Reply(pt.DiscoveryPath, pt.With(r.Metadata(), object{"introspection_endpoint": nil}))
		if r.start(); mode == IntrospectAll {
			r.cannotTell("opaque")
		} else {
			r.refuses("opaque", "malformed")
		}
	}
}

func TestOneTimeTokenPassesOnce(t *testing.T) {
	for _, cached := range []time.Duration{0, time.Minute} {
		inBubble(t, func(r *rig) {
			var used atomic.Bool
			r.introspecting(nil).Handle(pt.IntrospectPath, func(w http.ResponseWriter, request *http.Request) {
				time.Sleep(time.Millisecond) // so that requests pile up behind this one
				peek := request.PostFormValue("peek") == "true"
				pt.WriteJSON(w, r.active(object{"one_time": true, "active": peek && !used.Load() || !used.Swap(true)}))
			})
			r.trust.IntrospectCache = cached
			r.start()
			for range 2 {
				if _, err := r.Peek(r.t.Context(), "once"); err != nil {
					t.Errorf("peek: %v", err)
				}
			}
			if passed := r.passes("once", 50); passed != 1 {
				t.Errorf("%d passed", passed)
			}
			r.refuses("once", "not active")
		})
	}
}

func TestJunkCannotFloodTheIssuer(t *testing.T) {
	inBubble(t, func(r *rig) {
		var mu sync.Mutex
		var open, mostOpen int
		count := func(change int) {
			mu.Lock()
			defer mu.Unlock()
			open += change
			mostOpen = max(mostOpen, open)
		}
		r.introspecting(func(token string) object {
			count(1)
			defer count(-1)
			time.Sleep(time.Millisecond)
			return object{"active": token == "good", "aud": "api"}
		}).start()

		end := time.Now().Add(4 * time.Second)
		var flood sync.WaitGroup
		for sender := range 200 {
			flood.Go(func() {
				for i := 0; time.Now().Before(end); i++ {
					r.refuses(strconv.Itoa(sender)+"-"+strconv.Itoa(i), "not active")
				}
			})
		}
		time.Sleep(2 * time.Second)
		r.accepts("good")
		flood.Wait()
		if calls := r.Calls(pt.IntrospectPath); mostOpen > maxQuestions || calls > 7*inactivePerSecond {
			t.Errorf("the issuer got %d calls, %d at a time", calls, mostOpen)
		}
	})
}
