package filter

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyauth/caddy-oauth/internal/jsonbody"
)

// maxDiscarded is how much of a refused reply is read and dropped. A failed
// write makes a proxy break the connection, and then the client learns nothing.
const maxDiscarded = 256 << 20

var errPartial = errors.New("the body is only a part of a document")

type state uint8

const (
	waiting  state = iota // for the status
	sniffing              // for the first byte of a body that has no type
	holding               // JSON, until it is complete
	passing
	refusing
)

// reply holds back a JSON reply, and lets any other stream through.
type reply struct {
	http.ResponseWriter
	fields []*field
	limit  int64
	isHead bool
	before http.Header // as it was before the upstream added to it

	state     state
	status    int
	body      []byte
	discarded int64
	err       error
}

func newReply(w http.ResponseWriter, r *http.Request, fields []*field, limit int64) *reply {
	return &reply{ResponseWriter: w, fields: fields, limit: limit, isHead: r.Method == http.MethodHead, before: w.Header().Clone()}
}

// mediaType returns the declared types, in lower case and without parameters.
func mediaType(header http.Header) (types string) {
	for _, declared := range listItems(header, "Content-Type") {
		name, _, _ := strings.Cut(declared, ";")
		types += strings.ToLower(name)
	}
	return types
}

func (r *reply) WriteHeader(status int) {
	if r.state != waiting {
		return
	}
	if status < http.StatusOK && status != http.StatusSwitchingProtocols {
		r.ResponseWriter.WriteHeader(status)
		return
	}
	r.status = status
	kind := mediaType(r.Header())
	mayBeJSON := kind == "" || strings.Contains(kind, "json") || kind == "multipart/byteranges"
	// A 304 has no type, but askForWholeReply leaves only other files able to get one.
	if status == http.StatusSwitchingProtocols || !mayBeJSON || status == http.StatusNotModified && len(r.fields) > 0 {
		r.pass()
		return
	}
	// Also for the exempt, whose copy a cache must not give to others.
	markPrivate(r.Header())
	switch {
	case len(r.fields) == 0:
		r.pass()
	case status == http.StatusPartialContent:
		r.refuse(errPartial)
	case kind == "" && len(encodings(r.Header())) == 0:
		r.state = sniffing
	default:
		r.state = holding
	}
}

func (r *reply) pass() {
	r.state = passing
	r.ResponseWriter.WriteHeader(r.status)
}

func (r *reply) refuse(err error) { r.state, r.err, r.body = refusing, err, nil }

func (r *reply) Write(data []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	switch r.state {
	case passing:
		return r.ResponseWriter.Write(data)
	case refusing:
		if r.discarded += int64(len(data)); r.discarded > maxDiscarded {
			return 0, r.err
		}
		return len(data), nil
	}
	r.body = append(r.body, data...)
	if r.state == sniffing && significant(data) != nil {
		if !looksLikeJSON(r.body) {
			r.pass()
			_, err := r.ResponseWriter.Write(r.body)
			return len(data), err
		}
		r.state = holding
	}
	if int64(len(r.body)) > r.limit {
		r.refuse(errTooLarge)
	}
	return len(data), nil
}

// significant skips white space and the bytes of a byte-order mark. It returns nil if that is all.
func significant(text []byte) []byte {
	for i, c := range text {
		if c > ' ' && c != 0xef && c != 0xbb && c != 0xbf {
			return text[i:]
		}
	}
	return nil
}

func looksLikeJSON(text []byte) bool {
	text = significant(text)
	return bytes.HasPrefix(text, []byte("{")) || bytes.HasPrefix(text, []byte("["))
}

// FlushError is what http.ResponseController calls. Nothing that is held leaves early.
func (r *reply) FlushError() error {
	if r.WriteHeader(http.StatusOK); r.state != passing {
		return nil
	}
	return http.NewResponseController(r.ResponseWriter).Flush()
}

// Flush implements http.Flusher.
func (r *reply) Flush() { _ = r.FlushError() }

// Unwrap lets a WebSocket take over the connection.
func (r *reply) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// finish sends what was held, given the error of the handler that wrote it.
func (r *reply) finish(err error) error {
	if r.state == waiting || r.state == passing {
		return err
	}
	if err == nil && r.state != refusing {
		if r.err = r.send(); r.err == nil {
			return nil
		}
	}
	clear(r.Header())
	maps.Copy(r.Header(), r.before)
	if r.err != nil {
		return &Refusal{http.StatusBadGateway, fmt.Errorf("the reply is withheld: %w", r.err)}
	}
	return err
}

func (r *reply) send() error {
	header, body := r.Header(), r.body
	if len(body) > 0 {
		var err error
		if body, err = r.filtered(); err != nil {
			return err
		}
	}
	// A hash or a length of the whole would let the client guess what is missing.
	forgetBytes(header)
	for _, name := range [...]string{"Etag", "Last-Modified", "Accept-Ranges", "Content-Range"} {
		header.Del(name)
	}
	if len(body) > 0 {
		header.Set("Content-Length", strconv.Itoa(len(body)))
	}
	if r.pass(); len(body) > 0 && !r.isHead {
		_, _ = r.ResponseWriter.Write(body) // a client that has left needs no answer
	}
	return nil
}

func (r *reply) filtered() ([]byte, error) {
	body, err := decompress(r.body, r.Header(), r.limit)
	switch kind := mediaType(r.Header()); {
	case err != nil:
		return nil, err
	case len(jsonbody.TrimMark(body)) == 0, kind == "" && !looksLikeJSON(body):
		return body, nil
	case strings.Contains(kind, "ndjson"), strings.Contains(kind, "jsonl"):
		return removeFromLines(body, r.fields)
	}
	return removeFields(body, r.fields, false)
}

// markPrivate keeps a reply out of shared caches, and a browser's copy with its user.
func markPrivate(header http.Header) {
	directives := slices.DeleteFunc(listItems(header, "Cache-Control"), func(directive string) bool {
		name, _, _ := strings.Cut(strings.ToLower(directive), "=")
		return name == "public" || name == "s-maxage" || name == "private" || strings.Count(directive, `"`) == 1
	})
	header.Set("Cache-Control", strings.Join(append([]string{"private"}, directives...), ", "))
	header.Del("Cdn-Cache-Control")
	header.Del("Surrogate-Control")
	header.Add("Vary", "Authorization, Cookie")
}
