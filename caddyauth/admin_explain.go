package caddyauth

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// explainRequest is a request that nobody has made.
type explainRequest struct {
	Method   string      `json:"method"`
	URL      string      `json:"url"`
	Token    string      `json:"token,omitempty"`
	Headers  http.Header `json:"headers,omitempty"`
	Body     string      `json:"body,omitempty"`
	ClientIP string      `json:"client_ip,omitempty"`
}

// explanation is what would become of it.
type explanation struct {
	Allowed bool `json:"allowed"`
	// Status is that of a refusal.
	Status int    `json:"status,omitempty"`
	Reason string `json:"reason"`
	// Rule is the one that decided, and Position where it was written, or its ID in a set.
	Rule     string        `json:"rule,omitempty"`
	Position string        `json:"position,omitempty"`
	Guards   []guardReport `json:"guards"`
}

// guardReport is the checks of one directive, in order.
type guardReport struct {
	Directive string   `json:"directive"`
	Position  string   `json:"position,omitempty"`
	Steps     []string `json:"steps"`
}

func (a *App) serveExplain(w http.ResponseWriter, r *http.Request) error {
	wish, err := readAdminJSON[explainRequest](w, r)
	if err != nil {
		return err
	}
	explained, err := a.explain(r.Context(), wish)
	if err != nil {
		return badInput(err)
	}
	return writeAdminJSON(w, explained)
}

func (a *App) explain(ctx context.Context, wish explainRequest) (*explanation, error) {
	target, err := url.Parse(wish.URL)
	if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Host == "" {
		return nil, errors.New("give a whole URL, like https://api.example.com/orders/7")
	}
	app, err := a.ctx.AppIfConfigured("http")
	if err != nil {
		return nil, err
	}
	web := app.(*caddyhttp.App)
	for _, server := range serversFor(web, target) {
		r, err := wish.build(ctx, target, server)
		if err != nil {
			return nil, err
		}
		d := &dryRun{
			explanation: explanation{Allowed: true, Reason: "no oauth_verify or oauth_login applies to this request", Guards: []guardReport{}},
			token:       wish.Token, server: server, groups: map[string]bool{},
		}
		if _, err := d.walk(server.Routes, r); err != nil || d.matched {
			return &d.explanation, err
		}
	}
	return nil, fmt.Errorf("no site of the running config serves %s://%s; write the URL with the site's scheme, host and port", target.Scheme, target.Host)
}

// serversFor lists the servers that listen on a URL's port, in its scheme.
func serversFor(web *caddyhttp.App, target *url.URL) (servers []*caddyhttp.Server) {
	secure, httpPort := target.Scheme == "https", cmp.Or(web.HTTPPort, caddyhttp.DefaultHTTPPort)
	port := httpPort
	if target.Port() != "" {
		port, _ = strconv.Atoi(target.Port())
	} else if secure {
		port = cmp.Or(web.HTTPSPort, caddyhttp.DefaultHTTPSPort)
	}
	for _, name := range slices.Sorted(maps.Keys(web.Servers)) {
		server := web.Servers[name]
		listens := slices.ContainsFunc(server.Listen, func(listen string) bool {
			address, err := caddy.ParseNetworkAddress(listen)
			return err == nil && int(address.StartPort) <= port && port <= int(address.EndPort)
		})
		if listens && secure == (len(server.TLSConnPolicies) > 0 && port != httpPort) {
			servers = append(servers, server)
		}
	}
	return servers
}

// build makes the request as a server would hand it to its routes.
func (wish explainRequest) build(ctx context.Context, target *url.URL, server *caddyhttp.Server) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, strings.ToUpper(wish.Method), wish.URL, strings.NewReader(wish.Body))
	if err != nil {
		return nil, fmt.Errorf("%q is no HTTP method", wish.Method)
	}
	ip := cmp.Or(wish.ClientIP, "127.0.0.1")
	if net.ParseIP(ip) == nil {
		return nil, fmt.Errorf("%q is no IP address", ip)
	}
	r.RequestURI, r.RemoteAddr = target.RequestURI(), net.JoinHostPort(ip, "1")
	if r.URL, err = url.ParseRequestURI(r.RequestURI); err != nil {
		return nil, errors.New("the URL's path cannot be read")
	}
	if target.Scheme == "https" {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true, ServerName: target.Hostname()}
	}
	for name, values := range wish.Headers {
		r.Header[http.CanonicalHeaderKey(name)] = values
	}
	if wish.Body != "" && r.Header.Get("Content-Type") == "" {
		r.Header.Set("Content-Type", "application/json")
	}
	return caddyhttp.PrepareRequest(r, caddy.NewReplacer(), nowhere{}, server), nil
}

// nowhere takes the reply to a request that nobody has made.
type nowhere struct{}

func (nowhere) Header() http.Header            { return http.Header{} }
func (nowhere) Write(data []byte) (int, error) { return len(data), nil }
func (nowhere) WriteHeader(int)                {}
