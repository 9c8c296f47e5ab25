package caddyfile_test

import (
	"bufio"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/net/websocket"

	pt "github.com/caddyauth/caddy-oauth/internal/provider/providertest"
)

func TestFilterInARunningCaddy(t *testing.T) {
	const whole, filtered = `{"id":12345678901234567890,"s\u0061lary":100}`, `{"id":12345678901234567890}`
	mux := http.NewServeMux()
	mux.HandleFunc("/staff/all", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Encoding", "gzip")
		zipped := gzip.NewWriter(w)
		_, _ = io.WriteString(zipped, "["+strings.Repeat(whole+",", 99))
		_ = zipped.Flush()
		w.(http.Flusher).Flush()
		_, _ = io.WriteString(zipped, whole+"]")
		_ = zipped.Close()
	})
	mux.HandleFunc("/staff/large", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, whole+strings.Repeat(" ", 1<<20))
	})
	mux.HandleFunc("/staff/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: first\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	mux.Handle("/staff/socket", websocket.Handler(func(c *websocket.Conn) { _ = websocket.Message.Send(c, "hello") }))
	upstream := httptest.NewServer(mux)
	t.Cleanup(upstream.Close)

	p := pt.Listen(t)
	s := besideProvider(t, p)
	s.addrs["upstream"] = upstream.Listener.Addr().String()
	s.write("site/staff/ada.json", whole)
	s.write("site/other.json", whole)
	s.start(`http://{{api}} {
		encode gzip
		oauth_verify http://{{idp}} {
			audience api
			public /*
		}
		oauth_filter /staff/* {
			response salary unless {
				role hr
				acr level2
			}
			max_body 64KiB
		}
		@files path *.json
		handle @files {
			root site
			file_server
		}
		handle {
			reverse_proxy {{upstream}}
		}
	}`)

	const ada = "http://{{api}}/staff/ada.json"
	exempt := s.get(ada, bearer(p.Token(pt.Object{"roles": "hr", "acr": "level2"})))
	exempt.wantBody(whole)
	wantText(t, exempt.header.Get("Cache-Control"), "private")
	for _, header := range []string{bearer(p.Token(pt.Object{"roles": "hr"})), "Range: bytes=27-", "If-None-Match: " + exempt.header.Get("Etag")} {
		s.get(ada, header).wantBody(filtered)
	}
	if head := s.send("HEAD", ada, "").want(200).header; head.Get("Content-Length")+head.Get("Etag") != "" {
		t.Errorf("HEAD tells %v", head)
	}
	s.get("http://{{api}}//staff/ada.json").wantBody(filtered)
	s.get("http://{{api}}/x/../staff/ada.json").want(400)
	s.get("http://{{api}}/staff/missing.json").want(404)
	s.get("http://{{api}}/other.json").wantBody(whole)
	s.get("http://{{api}}/staff/large").want(502, "too large")

	unzipped, err := gzip.NewReader(strings.NewReader(s.get("http://{{api}}/staff/all", "Accept-Encoding: br, gzip").want(200).body))
	must(t, err)
	if all, _ := io.ReadAll(unzipped); string(all) != "["+strings.Repeat(filtered+",", 99)+filtered+"]" {
		t.Errorf("got %s", all)
	}

	events, err := plainClient.Get(s.url("api") + "/staff/events")
	must(t, err)
	first, _ := bufio.NewReader(events.Body).ReadString('\n')
	must(t, events.Body.Close())
	wantText(t, first, "data: first")

	socket, err := websocket.Dial(s.expand("ws://{{api}}/staff/socket"), "", s.url("api"))
	must(t, err)
	must(t, websocket.Message.Receive(socket, &first))
	_ = socket.Close()
	wantText(t, first, "hello")
}

func TestFilterMistakesNameTheirLine(t *testing.T) {
	for lines, want := range map[string]string{
		"response":                "lacks an argument",
		"response unless role hr": "at least one field",
		"response a unless":       "needs a condition",
		"response a unless rol x": `did you mean "role"`,
		"response a {\nrole x\n}": "needs the word unless",
		"response $.a[0]":         "accounts.*.balance",
		"max_body 0":              "16MiB",
	} {
		_, err := adapt(":80 {\noauth_filter {\n" + lines + "\n}\n}\n")
		wantError(t, err, want, "Caddyfile:3")
	}
	_, err := adapt(":80 {\noauth_filter /a\n}\n")
	wantError(t, err, "removes nothing", "Caddyfile:2")
}
