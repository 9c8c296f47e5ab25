package verifier

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddyauth/caddy-oauth/internal/provider"
	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

type object = pt.Object

// rig is a Verifier that trusts one provider. Change its fields, then start it.
type rig struct {
	*pt.Provider
	*Verifier
	t       testing.TB
	config  RemoteConfig
	trust   Trust
	options Options
	remote  *Remote
	logs    *observer.ObservedLogs
}

func newRig(t testing.TB) *rig {
	p := pt.New("https://idp.test")
	return &rig{
		Provider: p, t: t,
		config: RemoteConfig{Connection: provider.Options{Transport: p}},
		trust:  Trust{Issuer: p.URL, Audiences: []string{"api"}, Leeway: DefaultLeeway, IntrospectCache: DefaultIntrospectCache},
	}
}

// inBubble runs a test in which time passes only when everything waits.
func inBubble(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) { test(newRig(t)) })
}

// introspecting gives the rig a client, and the provider an answer for each token.
func (r *rig) introspecting(answer func(token string) object) *rig {
	r.config.Client = provider.Credentials{ID: "api", Secret: "s"}
	r.trust.Introspection = IntrospectOpaque
	r.Handle(pt.IntrospectPath, func(w http.ResponseWriter, request *http.Request) {
		pt.WriteJSON(w, answer(request.PostFormValue("token")))
	})
	return r
}

func (r *rig) active(changes object) object {
	return pt.With(r.Claims(object{"active": true}), changes)
}

func (r *rig) start(others ...Trust) *rig {
	r.t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	r.logs, r.options.Log = logs, zap.New(core)
	r.config.Issuer, r.config.AlsoIssuers = r.trust.Issuer, r.trust.AlsoIssuers
	var err error
	if r.remote, err = NewRemote(r.config); err != nil {
		r.t.Fatal(err)
	}
	r.trust.Source = r.remote
	if r.Verifier, err = New(r.options, append([]Trust{r.trust}, others...)...); err != nil {
		r.t.Fatal(err)
	}
	r.remote.Start(r.options.Log)
	r.t.Cleanup(r.remote.Close)
	r.t.Cleanup(r.Close)
	return r
}

func (r *rig) accepts(token string) *Principal {
	r.t.Helper()
	p, err := r.Verify(r.t.Context(), token)
	if err != nil {
		r.t.Fatalf("refused: %v", err)
	}
	return p
}

func (r *rig) refuses(token, reason string) {
	r.t.Helper()
	_, err := r.Verify(r.t.Context(), token)
	wantInvalid(r.t, err, reason)
}

func wantInvalid(t testing.TB, err error, reason string) {
	t.Helper()
	if refusal, ok := errors.AsType[*InvalidTokenError](err); !ok || !strings.Contains(refusal.Reason, reason) {
		t.Errorf("got %v, want an invalid token: %s", err, reason)
	}
}

func (r *rig) cannotTell(token string) {
	r.t.Helper()
	_, err := r.Verify(r.t.Context(), token)
	if _, invalid := errors.AsType[*InvalidTokenError](err); invalid || err == nil {
		r.t.Errorf("got %v, want an issuer that is unavailable", err)
	}
}

func (r *rig) wantCalls(path string, want int) {
	r.t.Helper()
	if got := r.Calls(path); got != want {
		r.t.Errorf("%s was called %d times, want %d", path, got, want)
	}
}

func (r *rig) publish(keys ...object) { r.Reply(pt.KeysPath, object{"keys": keys}) }
