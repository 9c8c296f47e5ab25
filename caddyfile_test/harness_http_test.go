package caddyfile_test

import (
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError fails unless err holds every part.
func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("got no error, want one with %q", parts)
	}
	wantText(t, err.Error(), parts...)
}

// wantText fails unless text holds every part.
func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("want %q in:\n%s", part, text)
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

// plainClient follows no redirect, and keeps no connection that a reload could close under it.
var plainClient = &http.Client{
	Timeout:       testenv.Patience,
	Transport:     &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

type reply struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// send makes one request. Each header is written "Name: value".
func send(t *testing.T, method, url, body string, headers ...string) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Host" {
			request.Host = value
		}
		request.Header[name] = append(request.Header[name], value)
	}
	response, err := plainClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	must(t, err)
	return reply{t, method + " " + url, response.StatusCode, response.Header, string(content)}
}

func (s *server) send(method, url, body string, headers ...string) reply {
	s.t.Helper()
	return send(s.t, method, s.expand(url), s.expand(body), headers...)
}

func (s *server) get(url string, headers ...string) reply {
	s.t.Helper()
	return s.send(http.MethodGet, url, "", headers...)
}

// post sends a form, written "a=1&b=2".
func (s *server) post(url, form string, headers ...string) reply {
	s.t.Helper()
	return s.send(http.MethodPost, url, form, append(headers, "Content-Type: application/x-www-form-urlencoded")...)
}

const jsonBody = "Content-Type: application/json"

func bearer(token string) string { return "Authorization: Bearer " + token }

func basic(id, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret))
}

// want fails unless the reply has that status, and every part in its body.
func (r reply) want(status int, parts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d, want %d\n%v\n%s", r.request, r.status, status, r.header, r.body)
	}
	wantText(r.t, r.body, parts...)
	return r
}

func (r reply) decode(target any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.body), target); err != nil {
		r.t.Fatalf("%s: %v in:\n%s", r.request, err, r.body)
	}
}

// field returns a string that the JSON body must have.
func (r reply) field(name string) string {
	r.t.Helper()
	var fields map[string]any
	r.decode(&fields)
	text, found := fields[name].(string)
	if !found {
		r.t.Fatalf("%s: no string %q in:\n%s", r.request, name, r.body)
	}
	return text
}

// metric sums the series of a metric that have all these labels, each written name="value".
func (s *server) metric(name string, labels ...string) (sum float64) {
	s.t.Helper()
	for row := range strings.Lines(s.get("http://{{admin}}/metrics").want(http.StatusOK).body) {
		matches := strings.HasPrefix(row, name+"{") || strings.HasPrefix(row, name+" ")
		for _, label := range labels {
			matches = matches && strings.Contains(row, s.expand(label))
		}
		if matches {
			value, err := strconv.ParseFloat(strings.TrimSpace(row[strings.LastIndex(row, " "):]), 64)
			must(s.t, err)
			sum += value
		}
	}
	return sum
}

// echoed is a request as an upstream saw it.
type echoed struct {
	Method string      `json:"method"`
	URI    string      `json:"uri"`
	Header http.Header `json:"header"`
	Body   string      `json:"body"`
}

// startEcho returns the address of an upstream that answers each request with its echoed form.
func startEcho(t *testing.T) string {
	t.Helper()
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(echoed{r.Method, r.RequestURI, r.Header, string(body)})
	}))
	t.Cleanup(upstream.Close)
	return upstream.Listener.Addr().String()
}

// echo returns what the upstream of startEcho saw, which the request must have reached.
func (r reply) echo() (seen echoed) {
	r.t.Helper()
	r.want(http.StatusOK, `"uri":`).decode(&seen)
	return seen
}
