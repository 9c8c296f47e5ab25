package verifier

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

func TestNewKeyIsFetchedOnceAndRarely(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.start().accepts(r.Token(nil))
		r.publish(pt.JWK(pt.OtherRSAKey().Public(), object{"kid": "k2"}))
		token := pt.Sign("RS256", pt.OtherRSAKey(), object{"kid": "k2"}, r.Claims(nil))
		var requests sync.WaitGroup
		for range 20 {
			requests.Go(func() { r.accepts(token) })
		}
		requests.Wait()
		r.wantCalls(pt.KeysPath, 2)
		for i := range 25 {
			r.refuses(pt.Sign("RS256", pt.RSAKey(), object{"kid": strconv.Itoa(i)}, r.Claims(nil)), "trusted key")
			time.Sleep(time.Second)
		}
		r.wantCalls(pt.KeysPath, 4)
	})
}

func TestKeyThatLeavesTakesItsCachedTokens(t *testing.T) {
	for header, age := range map[string]time.Duration{
		"": defaultKeysAge, "public, Max-Age=120": 2 * time.Minute, "max-age=0": minKeysAge, "max-age=999999": maxKeysAge,
	} {
		inBubble(t, func(r *rig) {
			r.Handle(pt.KeysPath, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Cache-Control", header)
				pt.WriteJSON(w, object{"keys": []any{pt.JWK(pt.RSAKey().Public(), object{"kid": "k1"})}})
			})
			token := r.Token(object{"exp": time.Now().Unix() + 9999})
			r.start().accepts(token)
			r.Reply(pt.KeysPath, object{})
			time.Sleep(age - time.Second)
			r.accepts(token)
			time.Sleep(2 * time.Second)
			r.refuses(token, "trusted key")
		})
	}
}

var faults = map[string]http.HandlerFunc{
	"hangs":      func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	"fails":      func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
	"refuses us": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) },
	"a page":     func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>") },
	"other JSON": func(w http.ResponseWriter, _ *http.Request) { pt.WriteJSON(w, object{"message": "later"}) },
	"too much": func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"active":false,"keys":[]}`+strings.Repeat(" ", 1<<20))
	},
}

func TestFaultyProvider(t *testing.T) {
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(r *rig) {
				r.introspecting(nil).Handle(pt.IntrospectPath, fault)
				r.Handle(pt.DiscoveryPath, fault)
				r.start().cannotTell(r.Token(nil))

				r.Reply(pt.DiscoveryPath, r.Metadata())
				time.Sleep(15 * time.Second)
				r.accepts(r.Token(nil))
				r.cannotTell("opaque")

				r.Handle(pt.KeysPath, fault)
				time.Sleep(defaultKeysAge + time.Minute)
				r.accepts(r.Token(object{"sub": "known keys go on working"}))
				r.cannotTell(pt.Sign("RS256", pt.OtherRSAKey(), object{"kid": "k2"}, r.Claims(nil)))
				if r.logs.FilterMessageSnippet("cannot get the issuer's keys").Len() != 2 {
					t.Errorf("want one warning for each outage, got %v", r.logs.All())
				}
				r.publish()
				time.Sleep(time.Minute) // lets a hanging fetch end
			})
		})
	}
}

func TestRequestsDoNotHammerAnIssuerThatIsDown(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.SetDown(true)
		token := r.start().Token(nil)
		for range 100 {
			r.cannotTell(token)
		}
		r.wantCalls(pt.DiscoveryPath, 1)
	})
}

func TestUnfitKeysAreSkipped(t *testing.T) {
	secret := []byte(strings.Repeat("s", 32))
	weak := &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), 1023), E: 65537}
	good := pt.JWK(pt.RSAKey().Public(), object{"kid": "good", "x5t": "not a digest", "x5c": []string{"junk"}})
	good["n"] = good["n"].(string) + "=="
	document, _ := json.Marshal(object{"keys": []any{
		7, object{"kty": "AKP"}, object{"kty": "RSA", "n": "!"}, pt.JWK(weak, nil), pt.JWK(secret, nil),
		pt.With(good, object{"use": "enc"}), pt.With(good, object{"alg": "RSA-OAEP"}), pt.With(good, object{"key_ops": []string{"encrypt"}}),
		good,
	}})
	if keys, err := parseKeySet(document, false); err != nil || len(keys) != 1 || keys[0].ID != "good" {
		t.Errorf("a published set: %+v, %v", keys, err)
	}
	if keys, err := parseKeySet(document, true); err != nil || len(keys) != 2 {
		t.Errorf("a file may hold a secret too: %+v, %v", keys, err)
	}
}

func certificatePEM(t testing.TB, key *rsa.PrivateKey) string {
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	return encodePEM("CERTIFICATE", der)
}

func encodePEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func writeFile(t testing.TB, file, text string) string {
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func TestPEMFiles(t *testing.T) {
	file := filepath.Join(t.TempDir(), "key.pem")
	certificate, _ := pem.Decode([]byte(certificatePEM(t, pt.RSAKey())))
	der, _ := x509.MarshalPKIXPublicKey(pt.RSAKey().Public())
	for _, text := range []string{
		encodePEM("PUBLIC KEY", der),
		"\ufeff" + strings.ReplaceAll(encodePEM("PUBLIC KEY", der), "\n", "\r\n"),
		"  " + strings.ReplaceAll(encodePEM("PUBLIC KEY", der), "\n", "\n  "),
		strings.ReplaceAll(encodePEM("PUBLIC KEY", der), "\n", " "),
		strings.ReplaceAll(encodePEM("PUBLIC KEY", der), "\n", `\n`),
		string(certificate.Bytes),
		encodePEM("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&pt.RSAKey().PublicKey)),
		"subject=idp\n" + certificatePEM(t, pt.RSAKey()) + certificatePEM(t, pt.OtherRSAKey()),
	} {
		r := newRig(t)
		var err error
		if r.config.Keys, err = ReadPEMKeys(writeFile(t, file, text)); err != nil {
			t.Fatal(err)
		}
		r.start().accepts(r.Token(nil))
		r.refuses(pt.Sign("RS256", pt.OtherRSAKey(), nil, r.Claims(nil)), "signature")
		r.wantCalls(pt.DiscoveryPath, 0)
	}
	weak := &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), 1023), E: 65537}
	for problem, text := range map[string]string{
		"no PEM public key": "",
		"public half":       encodePEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(pt.RSAKey())),
		"1024 bits":         encodePEM("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(weak)),
	} {
		if _, err := ReadPEMKeys(writeFile(t, file, text)); err == nil || !strings.Contains(err.Error(), problem) {
			t.Errorf("got %v, want %q", err, problem)
		}
	}
}

func TestKeySetFileIsReadAgain(t *testing.T) {
	inBubble(t, func(r *rig) {
		key, _ := json.Marshal(pt.JWK(pt.RSAKey().Public(), object{"kid": "k1"}))
		r.config.JWKS = writeFile(t, filepath.Join(t.TempDir(), "keys.json"), "\ufeff"+string(key))
		r.start().accepts(r.Token(nil))
		writeFile(t, r.config.JWKS, `{"keys":[]}`)
		time.Sleep(minKeysAge + time.Second)
		r.refuses(r.Token(nil), "trusted key")
		if _, err := NewRemote(r.config); err == nil {
			t.Error("a file without keys is taken at start")
		}
	})
}

func TestKeySetFileNamesItsFlaw(t *testing.T) {
	file := filepath.Join(t.TempDir(), "jwks.json")
	for text, flaw := range map[string]string{
		"{\n\"keys\": [],\n}":                 "line 3: invalid character '}'",
		``:                                    "line 1: unexpected end",
		`{"keys":[]}`:                         "the set is empty",
		`{"keys":[{"use":"enc"}]}`:            `key number 1: its use is "enc"`,
		`{"keys":[{"alg":"none"}]}`:           `its alg "none"`,
		`{"keys":[{"kty":"RSA","e":"AQAB"}]}`: "missing or damaged",
	} {
		_, err := NewRemote(RemoteConfig{Issuer: "idp", JWKS: writeFile(t, file, text)})
		if err == nil || !strings.Contains(err.Error(), flaw) {
			t.Errorf("%s: got %v, want %s", text, err, flaw)
		}
	}
}

func TestEmptiedKeySetWithdrawsItsKeys(t *testing.T) {
	inBubble(t, func(r *rig) {
		token := r.start().Token(nil)
		r.accepts(token)
		r.publish(object{"use": "enc"})
		time.Sleep(defaultKeysAge + time.Second)
		r.refuses(token, "trusted key")
		if count := r.logs.FilterMessageSnippet("of no use").Len(); count != 1 {
			t.Errorf("%d warnings", count)
		}
	})
}
