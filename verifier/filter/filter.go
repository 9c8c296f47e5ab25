// Package filter removes fields from the JSON of requests and responses.
//
// All that is not removed keeps its bytes. A body that should be filtered and
// cannot be is refused, never passed on.
package filter

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

const defaultMaxBody = 16 << 20

// LargestMaxBody bounds Config.MaxBody, since a body is filtered in memory.
const LargestMaxBody = 1 << 30

// Config is a filter as it is written.
type Config struct {
	// Request lists what is removed before the upstream sees it.
	Request []Removal `json:"request,omitempty"`
	// Response lists what is removed before the client sees it.
	Response []Removal `json:"response,omitempty"`
	// MaxBody is the most bytes that are filtered. Default: 16 MiB.
	MaxBody int64 `json:"max_body,omitempty"`
	// TrustEmail lets an address count without email_verified.
	TrustEmail bool `json:"trust_email,omitempty"`
}

// Removal names fields, and who is exempt from losing them.
type Removal struct {
	// Fields are paths such as accounts.*.balance.
	Fields []string `json:"fields"`
	// Unless exempts the requests for which it holds.
	Unless *policy.Conditions `json:"unless,omitempty"`
}

// Validate reports what is wrong with the removal. The pattern, which may be
// nil, gives the parameters that its conditions can use.
func (r Removal) Validate(pattern *policy.Pattern) error {
	_, err := r.compile(pattern, false, false)
	return err
}

type removal struct {
	fields *field
	unless *policy.Condition
}

func (r Removal) compile(pattern *policy.Pattern, trustEmail, ignoreCase bool) (compiled removal, err error) {
	if compiled.fields, err = parseFields(r.Fields, ignoreCase); err != nil || r.Unless == nil {
		return compiled, err
	}
	if compiled.unless, err = r.Unless.Compile(pattern, trustEmail); err == nil && compiled.unless.String() == "" {
		err = errors.New("unless needs a condition")
	}
	return compiled, err
}

// Filter is a compiled Config. It is safe for concurrent use.
type Filter struct {
	request, response []removal
	maxBody           int64
}

// Compile checks the config. The pattern is as for Removal.Validate.
func (c Config) Compile(pattern *policy.Pattern) (*Filter, error) {
	if len(c.Request)+len(c.Response) == 0 {
		return nil, errors.New("the filter removes nothing; add a line such as: response salary")
	}
	if c.MaxBody < 0 || c.MaxBody > LargestMaxBody {
		return nil, errors.New("max_body must be between 1 byte and 1 GiB")
	}
	f := &Filter{maxBody: cmp.Or(c.MaxBody, defaultMaxBody)}
	for _, written := range c.Request {
		// Many upstreams would take "Discount" for "discount".
		compiled, err := written.compile(pattern, c.TrustEmail, true)
		if err != nil {
			return nil, fmt.Errorf("request: %w", err)
		}
		f.request = append(f.request, compiled)
	}
	for _, written := range c.Response {
		compiled, err := written.compile(pattern, c.TrustEmail, false)
		if err != nil {
			return nil, fmt.Errorf("response: %w", err)
		}
		f.response = append(f.response, compiled)
	}
	return f, nil
}

// Refusal is why a body was not passed on. Its text is fit for the client.
type Refusal struct {
	Status int
	Err    error
}

func (r *Refusal) Error() string { return r.Err.Error() }

func (r *Refusal) Unwrap() error { return r.Err }

// Serve calls next with the filtered request, and filters what it writes. It
// returns next's error, or a *Refusal, for which it has written nothing.
func (f *Filter) Serve(w http.ResponseWriter, request policy.Request, next func(http.ResponseWriter, *http.Request) error) error {
	r := request.HTTP
	incoming, outgoing := applicable(f.request, request), applicable(f.response, request)
	if len(incoming) > 0 {
		if err := filterRequest(r, incoming, f.maxBody); err != nil {
			return err
		}
	}
	if len(f.response) == 0 {
		return next(w, r)
	}
	if len(outgoing) > 0 {
		askForWholeReply(r)
	}
	reply := newReply(w, r, outgoing, f.maxBody)
	return reply.finish(next(reply, r))
}

// applicable returns the fields to remove. A condition that cannot be evaluated exempts nobody.
func applicable(removals []removal, request policy.Request) (fields []*field) {
	for _, r := range removals {
		if r.unless != nil {
			if exempt, err := r.unless.Holds(request); exempt && err == nil {
				continue
			}
		}
		fields = append(fields, r.fields)
	}
	return fields
}
