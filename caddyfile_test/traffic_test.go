package caddyfile_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

// call is a request for a background load: a GET, or with a form a POST. Any
// status but 200 is an error.
func call(url, form string, headers ...string) (pair tokenPair, err error) {
	method := http.MethodGet
	if form != "" {
		method, headers = http.MethodPost, append(headers, "Content-Type: application/x-www-form-urlencoded")
	}
	request, err := http.NewRequest(method, url, strings.NewReader(form)) //nolint:noctx // The client has a timeout.
	if err != nil {
		return pair, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	response, err := plainClient.Do(request)
	if err != nil {
		return pair, unanswered{err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return pair, unanswered{err}
	case response.StatusCode != http.StatusOK:
		return pair, fmt.Errorf("%s %s: %d %s", method, url, response.StatusCode, body)
	case len(body) > 0 && body[0] == '{':
		err = json.Unmarshal(body, &pair)
	}
	return pair, err
}

// unanswered is a connection that ended without a reply, as a few do whenever
// Caddy swaps its listeners.
type unanswered struct{ error }

// traffic repeats steps in the background. A step that is refused fails the test.
type traffic struct {
	t       *testing.T
	over    atomic.Bool
	running sync.WaitGroup
	streams []*stream
}

type stream struct {
	name                      string
	served, dropped, refusals atomic.Int64
}

func newTraffic(t *testing.T) *traffic {
	load := &traffic{t: t}
	t.Cleanup(load.halt)
	return load
}

func (l *traffic) repeat(name string, step func() error) {
	s := &stream{name: name}
	l.streams = append(l.streams, s)
	l.running.Go(func() {
		// The pause leaves a small machine some time for what disturbs the load.
		for ; !l.over.Load(); time.Sleep(5 * time.Millisecond) {
			switch err := step(); err.(type) { //nolint:errorlint // Steps do not wrap it.
			case nil:
				s.served.Add(1)
			case unanswered:
				s.dropped.Add(1)
			default:
				if s.refusals.Add(1) == 1 {
					l.t.Errorf("%s: %v", name, err)
				}
			}
		}
	})
}

// await waits until each step has been served so many more times.
func (l *traffic) await(more int64) {
	l.t.Helper()
	for _, s := range l.streams {
		goal := s.served.Load() + more
		testenv.Eventually(l.t, s.name+" to be served", func() bool { return s.served.Load() >= goal || s.refusals.Load() > 0 })
	}
}

func (l *traffic) halt() {
	l.over.Store(true)
	l.running.Wait()
}

// finish stops the load and logs its figures.
func (l *traffic) finish() {
	l.t.Helper()
	l.await(1)
	l.halt()
	for _, s := range l.streams {
		l.t.Logf("%s: %d served, %d refused, %d without a reply", s.name, s.served.Load(), s.refusals.Load(), s.dropped.Load())
	}
}
