package upstream_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
	"github.com/caddyauth/caddy-oauth/internal/store/storetest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	it "github.com/caddyauth/caddy-oauth/issuer/internal/issuertest"
)

const samlCallback = "/oauth/upstream/uni/callback"

// federation is an issuer whose one upstream, uni, is npm's samlify. The two
// are on different sites.
type federation struct {
	*it.Node
	t        *testing.T
	idp      string
	upstream config.Upstream
}

// keyPair's certificate has long expired, as those in metadata often have.
func keyPair(t *testing.T, key *rsa.PrivateKey) map[string]string {
	t.Helper()
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	must(t, err)
	return map[string]string{
		"key":         string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})),
		"certificate": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
	}
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func startFederation(t *testing.T) *federation {
	t.Helper()
	return startFederationOn(t, storetest.SQLite(t))
}

func startFederationOn(t *testing.T, source string) *federation {
	t.Helper()
	testenv.NodeDir(t)
	port, ours := testenv.FreePort(t), keyPair(t, pt.OtherRSAKey())
	f := &federation{t: t, idp: fmt.Sprintf("http://localhost:%d", port)}
	f.upstream = config.Upstream{
		Name: "uni", Protocol: config.SAML, Source: f.idp + "/metadata", Allow: anyone, KeyFile: writeFile(t, ours["key"]+ours["certificate"]),
	}
	f.Node = it.StartOn(t, source, outsideOnly(f.upstream))
	keys, err := json.Marshal([]map[string]string{keyPair(t, pt.RSAKey()), ours})
	must(t, err)
	testenv.StartNode(t, "samlify.js", port, "SP_METADATA="+f.URL+"/oauth/upstream/uni/metadata", "KEYS="+string(keys))
	return f
}

func (f *federation) change(edit func(*config.Upstream)) {
	f.t.Helper()
	edit(&f.upstream)
	f.Reload(func(c *config.Issuer) { c.Upstreams = []config.Upstream{f.upstream} })
}

func (f *federation) behave(behaviour pt.Object) {
	f.t.Helper()
	text, err := json.Marshal(pt.With(pt.Object{}, behaviour))
	must(f.t, err)
	f.NewBrowser().Send("POST", f.idp+"/behave", it.Form("json", string(text))).Want(200)
}

// visit ends on the provider's page, which holds its answer.
func (f *federation) visit(pairs ...string) *it.Browser {
	f.t.Helper()
	b := f.NewBrowser().Authorize(pairs...)
	b.Open(b.Want(302).Header.Get("Location")).Want(200, "SAMLResponse")
	return b
}

var hiddenField = regexp.MustCompile(`name="(\w+)" value="([^"]*)"`)

func answerOn(b *it.Browser) url.Values {
	form := url.Values{}
	for _, field := range hiddenField.FindAllStringSubmatch(b.Body, -1) {
		form.Set(field[1], field[2])
	}
	return form
}

// post sends an answer as a browser does: without cookies, since it comes from another site.
func (f *federation) post(answer url.Values) it.Reply {
	f.t.Helper()
	return f.Do("POST", samlCallback, answer.Encode(), "Origin", f.idp, "Sec-Fetch-Site", "cross-site")
}

func (f *federation) signIn(pairs ...string) *it.Browser {
	f.t.Helper()
	b := f.visit(pairs...)
	return b.Open(f.post(answerOn(b)).Want(303).Header.Get("Location"))
}
