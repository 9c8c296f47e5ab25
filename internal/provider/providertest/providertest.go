// Package providertest is a stand-in for an outside provider, whose replies a
// test can shape. It serves over a listener, or without a network as a
// transport, which suits testing/synctest.
package providertest

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Object is a JSON object.
type Object = map[string]any

// The paths that a Provider serves at first.
const (
	DiscoveryPath  = "/.well-known/openid-configuration"
	KeysPath       = "/keys"
	TokenPath      = "/token"
	IntrospectPath = "/introspect"
)

// RSAKey and OtherRSAKey are made once, since that is slow.
var RSAKey, OtherRSAKey = sync.OnceValue(newRSAKey), sync.OnceValue(newRSAKey)

func newRSAKey() *rsa.PrivateKey {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		panic(err)
	}
	return key
}

// Provider publishes discovery and RSAKey under the ID "k1", until told otherwise.
type Provider struct {
	URL string

	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	calls    map[string]int
	down     bool
}

// New makes a provider that is reached by using it as a transport.
func New(url string) *Provider {
	p := &Provider{URL: url, handlers: map[string]http.HandlerFunc{}, calls: map[string]int{}}
	p.Reply(DiscoveryPath, p.Metadata())
	p.Reply(KeysPath, Object{"keys": []any{JWK(RSAKey().Public(), Object{"kid": "k1"})}})
	return p
}

// Listen makes a provider on a loopback port.
func Listen(t testing.TB) *Provider {
	server := httptest.NewUnstartedServer(nil)
	p := New("http://" + server.Listener.Addr().String())
	server.Config.Handler = p
	server.Start()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return p
}

// Metadata returns the usual discovery document.
func (p *Provider) Metadata() Object {
	return Object{
		"issuer": p.URL, "jwks_uri": p.URL + KeysPath,
		"token_endpoint": p.URL + TokenPath, "introspection_endpoint": p.URL + IntrospectPath,
	}
}

// Handle sets what a path does.
func (p *Provider) Handle(path string, handler http.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handlers[path] = handler
}

// Reply makes a path answer with JSON.
func (p *Provider) Reply(path string, value any) {
	p.Handle(path, func(w http.ResponseWriter, _ *http.Request) { WriteJSON(w, value) })
}

// SetDown makes every path answer 502, or ends that.
func (p *Provider) SetDown(down bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down = down
}

// Calls counts the requests for a path.
func (p *Provider) Calls(path string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls[path]
}

func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	p.calls[r.URL.Path]++
	handler, down := p.handlers[r.URL.Path], p.down
	p.mu.Unlock()
	switch {
	case down:
		http.Error(w, "<h1>Bad Gateway</h1>", http.StatusBadGateway)
	case handler == nil:
		http.NotFound(w, r)
	default:
		handler(w, r)
	}
}

// RoundTrip answers for any host.
func (p *Provider) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	p.ServeHTTP(recorder, r.Clone(r.Context()))
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return recorder.Result(), nil
}

// Claims returns those of a good token for alice and the audience "api", with changes.
func (p *Provider) Claims(changes Object) Object {
	now := time.Now().Unix()
	return With(Object{"iss": p.URL, "sub": "alice", "aud": "api", "iat": now, "exp": now + 3600}, changes)
}

// Token signs Claims with the provider's first key.
func (p *Provider) Token(changes Object) string {
	return Sign("RS256", RSAKey(), Object{"kid": "k1"}, p.Claims(changes))
}

// With returns a changed copy of an object. A nil value removes its name.
func With(object, changes Object) Object {
	changed := maps.Clone(object)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	return changed
}

// Sign makes a JWT with another library than the one that verifies it.
func Sign(algorithm string, key any, header, claims Object) string {
	options := &jose.SignerOptions{}
	for name, value := range header {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(algorithm), Key: key}, options))
	return must(must(signer.Sign(must(json.Marshal(claims)))).CompactSerialize())
}

// JWK returns a key as JSON, with further fields.
func JWK(key crypto.PublicKey, fields Object) Object {
	var object Object
	if err := json.Unmarshal(must(jose.JSONWebKey{Key: key}.MarshalJSON()), &object); err != nil {
		panic(err)
	}
	return With(object, fields)
}

// WriteJSON answers with a value.
func WriteJSON(w http.ResponseWriter, value any) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(must(json.Marshal(value)))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
