package caddyfile_test

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
	"github.com/caddyauth/caddy-oauth/verifier"
)

func (s *server) awaitStatus(status int, url string, headers ...string) {
	s.t.Helper()
	testenv.Eventually(s.t, url+" to answer "+strconv.Itoa(status), func() bool { return s.get(url, headers...).status == status })
}

func TestVerifyThroughOutagesAndReloads(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	p.SetDown(true)
	s := startGuarded(t, p, "public /healthz")
	token := bearer(p.Token(nil))
	if s.get("http://{{api}}/", token).want(503).header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	s.get("http://{{api}}/healthz").echo()
	s.get("http://{{api}}/healthz", bearer("junk")).echo()
	s.get("http://{{api}}/healthz", token).want(503)
	s.awaitLog("cannot get the issuer's keys")

	p.SetDown(false)
	s.awaitStatus(200, "http://{{api}}/", token)

	p.SetDown(true)
	must(t, s.reload("\n\n"+guardedSite("deny subject mallory")))
	s.get("http://{{api}}/", bearer(p.Token(pt.Object{"sub": "never seen"}))).echo()
	s.get("http://{{api}}/", bearer(p.Token(pt.Object{"sub": "mallory"}))).want(403)

	must(t, s.reload(strings.Replace(guardedSite(""), "audience api", "audience other", 1)))
	s.get("http://{{api}}/", token).want(401, "audience")
}

func publicKeyPEM(t *testing.T, key any) string {
	der, err := x509.MarshalPKIXPublicKey(key)
	must(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func TestVerifyWithGivenKeys(t *testing.T) {
	t.Parallel()
	const secret = "thirty-two bytes of shared secret"
	s, p := newCaddy(t), pt.New("by-key")
	set, err := json.Marshal(keySet(rsaJWK(pt.Object{"kid": "k1"})))
	must(t, err)
	s.write("keys.json", "\ufeff"+string(set))
	s.write("key.pem", "\ufeff"+strings.ReplaceAll(publicKeyPEM(t, pt.RSAKey().Public()), "\n", "\r\n"))
	s.write("shared", secret+"\r\n")
	caddyfile := `http://{{api}} {
		oauth_verify by-key {
			key key.pem
			audience api
			leeway 0
			role_claim title
			trust by-set {
				jwks keys.json
				audience any
				leeway 1h
			}
			trust by-secret {
				hmac {file.shared}
				audience legacy
			}
			allow role boss
		}
		respond {http.auth.user.iss}
	}`
	s.start(caddyfile)
	rsa := func(changes pt.Object) string { return bearer(p.Token(pt.With(pt.Object{"title": "boss"}, changes))) }
	hmac := func(issuer, audience string) string {
		return bearer(pt.Sign("HS256", []byte(secret), nil, p.Claims(pt.Object{"iss": issuer, "aud": audience, "title": "boss"})))
	}
	const api = "http://{{api}}/"
	late := time.Now().Unix() - 5
	s.get(api, rsa(nil)).want(200, "by-key")
	s.get(api, rsa(pt.Object{"exp": late})).want(401, "expired")
	s.get(api, rsa(pt.Object{"iss": "by-set", "aud": "whatever", "exp": late})).want(200, "by-set")
	s.get(api, hmac("by-secret", "legacy")).want(200, "by-secret")
	s.get(api, hmac("by-secret", "api")).want(401, "audience")
	s.get(api, hmac("by-key", "api")).want(401, "signature")
	s.get(api, rsa(pt.Object{"iss": "by-secret", "aud": "legacy"})).want(401)

	s.write("key.pem", publicKeyPEM(t, pt.OtherRSAKey().Public()))
	must(t, s.reload(caddyfile))
	s.get(api, rsa(nil)).want(401)
}

func TestVerifyWithPrivateCA(t *testing.T) {
	t.Parallel()
	secure := httptest.NewUnstartedServer(nil)
	p := pt.New("https://" + secure.Listener.Addr().String())
	secure.Config.Handler = p
	secure.StartTLS()
	t.Cleanup(secure.Close)
	s := newCaddy(t)
	s.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})))
	site := func(name, option string) string {
		return "http://{{" + name + "}} {\noauth_verify " + p.URL + " {\naudience api\n" + option + "\n}\n}\n"
	}
	s.start(site("with", "ca ca.pem") + site("without", ""))
	s.get("http://{{with}}/", bearer(p.Token(nil))).want(200)
	s.get("http://{{without}}/", bearer(p.Token(nil))).want(503)
}

func TestVerifyConfigMistakes(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	s := besideProvider(t, p)
	s.write("private.pem", string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(pt.RSAKey())})))
	s.write("public.pem", publicKeyPEM(t, pt.RSAKey().Public()))
	for option, message := range map[string]string{
		"key private.pem":          "openssl pkey -pubout",
		"jwks missing.json":        "no such file",
		"ca public.pem":            "no PEM certificate",
		"hmac {file.public.pem}":   "use `key <file>`",
		"client api {env.NOT_SET}": "{env.NOT_SET} is empty",
	} {
		err := s.validate(guardedSite(option))
		wantError(t, err, message, s.position(option))
	}

	// Only the start can tell that the issuer is not local.
	bare := "http://{{api}} {\noauth_verify http://{{idp}}\n}"
	must(t, s.validate(bare))
	must(t, s.validate(guardedSite("client api secret")))
	if p.Calls(pt.DiscoveryPath) > 0 {
		t.Error("validation fetched something")
	}
	err := s.tryStart(bare)
	wantError(t, err, "needs an audience", s.position("oauth_verify"))
	wantError(t, s.tryStart(guardedSite("introspect")), "introspect needs credentials")
	wantError(t, s.tryStart(guardedSite("max_revocation_lag 1m")), "max_revocation_lag needs credentials")
}

func TestVerifyTakesItsClientIDFromTheEnvironment(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	p.Handle(pt.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		id, _, _ := r.BasicAuth()
		pt.WriteJSON(w, p.Claims(pt.Object{"active": id == "orders"}))
	})
	s, site := besideProvider(t, p), guardedSite("client {env.ORDERS_CLIENT} secret")
	wantError(t, s.validate(site), "{env.ORDERS_CLIENT} is empty")
	s.env = append(s.env, "ORDERS_CLIENT=orders")
	s.start(site).get("http://{{api}}/", bearer("opaque")).echo()
}

func TestVerifyIntrospection(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	var revoked atomic.Bool
	p.Handle(pt.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("client_secret") != "a+b%c" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		pt.WriteJSON(w, p.Claims(pt.Object{"active": !revoked.Load()}))
	})
	const api, client = "http://{{api}}/", "client api a+b%c\nclient_auth post\n"
	s, jwt := startGuarded(t, p, client), bearer(p.Token(nil))
	s.get(api, bearer("opaque")).echo()
	revoked.Store(true)
	s.get(api, bearer("opaque")).echo()
	s.get(api, jwt).echo()
	if calls := p.Calls(pt.IntrospectPath); calls != 1 {
		t.Errorf("%d introspections, want 1", calls)
	}

	must(t, s.reload(guardedSite(client+"introspect\nintrospect_cache 0")))
	s.get(api, jwt).want(401, "not active")
	revoked.Store(false)
	s.get(api, jwt).echo()

	must(t, s.reload(guardedSite("client api wrong")))
	s.get(api, bearer("opaque")).want(503)
}

// countPasses sends a token to each URL at once.
func countPasses(s *server, token string, urls ...string) int {
	var passed atomic.Int32
	var requests sync.WaitGroup
	for _, url := range urls {
		url = s.expand(url)
		for range 10 {
			requests.Go(func() {
				switch status := send(s.t, http.MethodGet, url, "", bearer(token)).status; status {
				case http.StatusOK:
					passed.Add(1)
				case http.StatusUnauthorized:
				default:
					s.t.Errorf("got status %d", status)
				}
			})
		}
	}
	requests.Wait()
	return int(passed.Load())
}

func TestVerifyPassesAOneTimeTokenOnce(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	var used sync.Map
	p.Handle(pt.IntrospectPath, func(w http.ResponseWriter, r *http.Request) {
		_, again := used.LoadOrStore(r.PostFormValue("token"), true)
		time.Sleep(50 * time.Millisecond) // lets requests pile up on one answer
		pt.WriteJSON(w, p.Claims(pt.Object{"active": !again, "one_time": true}))
	})
	site := guardedSite("client api secret")
	s := besideProvider(t, p).start(site + strings.Replace(site, "{{api}}", "{{other}}", 1))
	for i := range 5 {
		token := "once" + strconv.Itoa(i)
		if passes := countPasses(s, token, "http://{{api}}/", "http://{{other}}/") + countPasses(s, token, "http://{{api}}/"); passes != 1 {
			t.Errorf("%d requests passed", passes)
		}
	}
}

func TestVerifyFollowsRevocations(t *testing.T) {
	t.Parallel()
	p := pt.Listen(t)
	p.Reply(pt.DiscoveryPath, pt.With(p.Metadata(), pt.Object{"revocation_feed_endpoint": p.URL + "/feed"}))
	var revoked atomic.Pointer[string]
	revoked.Store(new("before"))
	p.Handle("/feed", func(w http.ResponseWriter, r *http.Request) {
		wait, _ := strconv.Atoi(r.FormValue("wait"))
		for end := time.Now().Add(time.Duration(wait) * time.Second); *revoked.Load() == r.FormValue("after") && time.Now().Before(end) && r.Context().Err() == nil; {
			time.Sleep(10 * time.Millisecond)
		}
		id := *revoked.Load()
		entry := verifier.Revocation{Kind: verifier.RevokedSession, ID: id, Expires: time.Now().Unix() + 3600}
		pt.WriteJSON(w, verifier.RevocationPage{Revocations: []verifier.Revocation{entry}, Cursor: id})
	})
	caddyfile := guardedSite("client api secret") + strings.Replace(guardedSite("client api secret\nmax_revocation_lag 2s"), "{{api}}", "{{strict}}", 1)
	s := besideProvider(t, p).start(caddyfile)
	const api, strict, lag = "http://{{api}}/", "http://{{strict}}/", "caddy_oauth_revocation_lag_seconds"
	session := func(id string) string { return bearer(p.Token(pt.Object{"sid": id})) }

	s.get(api, session("before")).want(401, "revoked")
	cached := session("later")
	s.get(api, cached).echo()
	revoked.Store(new("later"))
	s.awaitStatus(401, api, cached)

	p.SetDown(true)
	s.awaitStatus(503, strict, session("good"))
	must(t, s.reload(caddyfile))
	s.get(api, session("good")).echo()
	s.get(api, session("before")).want(401, "revoked")
	if seconds := s.metric(lag, `issuer="http://{{idp}}"`); seconds < 2 {
		t.Errorf("the lag is %v", seconds)
	}

	revoked.Store(new("meanwhile"))
	p.SetDown(false)
	s.awaitStatus(401, strict, session("meanwhile"))
	testenv.Eventually(t, "the lag to end", func() bool { return s.metric(lag) == 0 })
	s.stop() // with a poll open
}
