package main

import (
	"encoding/xml"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestLoadCountsEachReplyOnce(t *testing.T) {
	var served atomic.Int64
	long := strings.Repeat("x", 10_000) // Too long to get a Content-Length.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		served.Add(1)
		_, _ = io.WriteString(w, map[string]string{"/short": "ok", "/long": long}[r.URL.Path])
	}))
	defer server.Close()

	next := onceEach(slices.Repeat([][]byte{get("/short", "A: b"), get("/long", "A: b"), get("/empty", "A: b")}, 40))
	round, err := load(server.Listener.Addr().String(), 4, func(client int, previous []byte) []byte {
		if !slices.Contains([]string{"ok", long, ""}, string(previous)) {
			t.Errorf("read the body %.40q", previous)
		}
		return next(client, previous)
	})(time.Hour)
	if err != nil || len(round.latencies) != 120 || served.Load() != 120 {
		t.Errorf("counted %d of %d replies, want 120: %v", len(round.latencies), served.Load(), err)
	}
}

func TestLoadFailsOnARefusal(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	_, err := load(server.Listener.Addr().String(), 2, inTurn(get("/", "A: b")))(time.Hour)
	if err == nil || !strings.Contains(err.Error(), "404 page not found") {
		t.Errorf("got %v", err)
	}
}

func TestReportHoldsTheMedianOfRatios(t *testing.T) {
	var order string
	scripted := func(name string, rates ...int) *side {
		return &side{name: name, run: func(time.Duration) (sample, error) {
			round := sample{time.Second, make([]time.Duration, rates[0])}
			order, rates = order+name[:1], rates[1:]
			return round, nil
		}}
	}
	// After the warm-up the ratios are 0.5, 0.9 and 0.8, but the ratio of the medians is 0.5.
	l := &lab{settings: settings{rounds: 3}}
	results := l.measure([]comparison{{subject: scripted("a <guard>", 1, 1, 100, 90, 320), baseline: scripted("bare", 1000, 1000, 200, 100, 400), target: 0.85}})
	if order != "bbaa"+"ba"+"ab"+"ba" {
		t.Errorf("ran in the order %s", order)
	}
	if text := table(results); !strings.Contains(text, "| **0.80** (0.50–0.90) | 0.85, **missed** | 100 / 200 |") {
		t.Errorf("got the table\n%s", text)
	}
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(chart(results)), &svg); err != nil || !slices.Contains(svg.Texts, "a <guard>") || !slices.Contains(svg.Texts, "0.80") {
		t.Errorf("the chart has the texts %q: %v", svg.Texts, err)
	}
}
