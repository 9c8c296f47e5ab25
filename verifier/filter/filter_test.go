package filter

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/caddyauth/caddy-oauth/verifier"
	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

const (
	whole    = `{"name":"Ada","salary":100}`
	filtered = `{"name":"Ada"}`
	asJSON   = "Content-Type: application/json"
	maxBody  = 1000
)

func setHeaders(header http.Header, lines string) {
	for line := range strings.Lines(lines) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		header.Add(name, value)
	}
}

// serve runs a filter that removes salary both ways, unless the role is hr.
func serve(t *testing.T, r *http.Request, role string, upstream http.HandlerFunc) *httptest.ResponseRecorder {
	t.Helper()
	salary := []Removal{{Fields: []string{"salary"}, Unless: &policy.Conditions{Role: []string{"hr"}}}}
	f, err := Config{Request: salary, Response: salary, MaxBody: maxBody}.Compile(nil)
	if err != nil {
		t.Fatal(err)
	}
	w := httptest.NewRecorder()
	err = f.Serve(w, policy.Request{HTTP: r, User: &verifier.Principal{Roles: []string{role}}}, func(w http.ResponseWriter, r *http.Request) error {
		upstream(w, r)
		return nil
	})
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		if len(w.Header()) > 0 || w.Body.Len() > 0 || w.Flushed {
			t.Errorf("a refusal follows %v %s", w.Header(), w.Body)
		}
		w.WriteHeader(refusal.Status)
	}
	return w
}

func compress[W io.WriteCloser](open func(io.Writer) W, text string) string {
	var out bytes.Buffer
	w := open(&out)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return out.String()
}

func openZstd(w io.Writer) *zstd.Encoder {
	encoder, _ := zstd.NewWriter(w)
	return encoder
}

type exchange struct {
	headers, body string
	status        int
	want          string
}

func TestReplies(t *testing.T) {
	large := whole + strings.Repeat(" ", maxBody)
	for _, c := range []exchange{
		{asJSON, whole, 200, filtered},
		{"Content-Type: Application/HAL+JSON; charset=utf-8", whole, 200, filtered},
		{"", " " + whole, 200, " " + filtered},
		{"Content-Type: application/x-ndjson", whole + "\n\n" + whole, 200, filtered + "\n\n" + filtered},
		{asJSON + "\nContent-Encoding: gzip", compress(gzip.NewWriter, whole), 200, filtered},
		{asJSON + "\nContent-Encoding: deflate", compress(zlib.NewWriter, whole), 200, filtered},
		{asJSON + "\nContent-Encoding: zstd", compress(openZstd, whole), 200, filtered},
		{asJSON, "", 200, ""},
		{"Content-Type: text/plain", large, 200, large},
		{"", "text " + large, 200, "text " + large},
		{asJSON, large, 502, ""},
		{asJSON, whole + whole, 502, ""},
		{asJSON + "\nContent-Encoding: gzip", compress(gzip.NewWriter, large), 502, ""},
		{asJSON + "\nContent-Encoding: gzip", compress(gzip.NewWriter, whole)[:30], 502, ""},
		{asJSON + "\nContent-Encoding: br", whole, 502, ""},
	} {
		w := serve(t, httptest.NewRequest("GET", "/", nil), "staff", func(w http.ResponseWriter, _ *http.Request) {
			setHeaders(w.Header(), c.headers)
			for i := range len(c.body) {
				_, _ = io.WriteString(w, c.body[i:i+1])
				w.(http.Flusher).Flush()
			}
		})
		if w.Code != c.status || w.Body.String() != c.want || w.Header().Get("Content-Encoding") != "" {
			t.Errorf("%q %.40q: got %d %.40q", c.headers, c.body, w.Code, w.Body)
		}
		if streamed := len(c.want) > maxBody; w.Flushed != streamed {
			t.Errorf("%q %.40q: flushed is %v", c.headers, c.body, w.Flushed)
		}
	}
}

func TestRangesValidatorsAndCaching(t *testing.T) {
	get := func(line, headers, role, kind string) *httptest.ResponseRecorder {
		method, target, _ := strings.Cut(line, " ")
		r := httptest.NewRequest(method, target, nil)
		setHeaders(r.Header, headers)
		return serve(t, r, role, func(w http.ResponseWriter, r *http.Request) {
			setHeaders(w.Header(), "Etag: \"v1\"\nCache-Control: public, max-age=60, s-maxage=600\nContent-Type: "+kind)
			http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader(whole))
		})
	}
	const private = "private, max-age=60"
	for _, headers := range []string{"", "Range: bytes=23-25", "Range: bytes=0-1,23-25", `If-None-Match: "v1"`, `If-Match: "guess"`} {
		w := get("GET /ada.json", headers, "staff", "application/json")
		h := w.Header()
		if w.Code != 200 || w.Body.String() != filtered || h.Get("Content-Length") != strconv.Itoa(len(filtered)) ||
			h.Get("Etag")+h.Get("Last-Modified")+h.Get("Accept-Ranges") != "" || h.Get("Cache-Control") != private {
			t.Errorf("%s: got %d %v %s", headers, w.Code, h, w.Body)
		}
	}
	if h := get("HEAD /ada", "", "staff", "application/json").Header(); h.Get("Content-Length")+h.Get("Etag") != "" {
		t.Errorf("HEAD tells %v", h)
	}
	if w := get("GET /ada", "", "hr", "application/json"); w.Body.String() != whole || w.Header().Get("Cache-Control") != private {
		t.Errorf("the exempt get %v %s", w.Header(), w.Body)
	}
	if w := get("GET /ada.png", "Range: bytes=23-25", "staff", "application/json"); w.Code != 502 {
		t.Errorf("a part of JSON under another name: %d %s", w.Code, w.Body)
	}
	if w := get("GET /ada.png", "Range: bytes=23-25", "staff", "image/png"); w.Code != 206 || w.Header().Get("Etag") == "" {
		t.Errorf("a part of an image: %d %v", w.Code, w.Header())
	}
	if w := get("GET /ada.png", `If-None-Match: "v1"`, "staff", "image/png"); w.Code != 304 || w.Header().Get("Etag") == "" {
		t.Errorf("an unchanged image: %d %v", w.Code, w.Header())
	}
}

func TestRequests(t *testing.T) {
	for _, c := range []exchange{
		{asJSON, `{"name":"Ada","salary":1,"SALARY":2,"\u017falary":3}`, 200, filtered},
		{asJSON + "\nContent-Encoding: gzip", compress(gzip.NewWriter, whole), 200, filtered},
		{"", "", 200, ""},
		{asJSON, `{salary:1}`, 400, ""},
		{asJSON, whole + strings.Repeat(" ", maxBody), 413, ""},
		{asJSON + "\nContent-Encoding: br", whole, 415, ""},
		{"Content-Type: text/plain", whole, 415, ""},
		{"Content-Type: application/x-www-form-urlencoded", "salary=1", 415, ""},
		{"Content-Type: application/json-patch+json", `[{"op":"add","path":"/salary","value":1}]`, 415, ""},
	} {
		r := httptest.NewRequest("POST", "/", io.MultiReader(strings.NewReader(c.body))) // of unknown length
		setHeaders(r.Header, "Accept-Encoding: br, gzip;q=0.5, *\n"+c.headers)
		var got []byte
		w := serve(t, r, "staff", func(_ http.ResponseWriter, r *http.Request) {
			got, _ = io.ReadAll(r.Body)
			if r.ContentLength != int64(len(got)) || r.Header.Get("Content-Encoding") != "" || r.Header.Get("Accept-Encoding") != "gzip;q=0.5" {
				t.Errorf("%q: the upstream sees a length of %d, and %v", c.headers, r.ContentLength, r.Header)
			}
		})
		if w.Code != c.status || string(got) != c.want {
			t.Errorf("%q %.40q: got %d %q", c.headers, c.body, w.Code, got)
		}
	}
}
