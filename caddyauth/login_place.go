package caddyauth

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddyauth/caddy-oauth/internal/weburl"
	"github.com/caddyauth/caddy-oauth/verifier/login"
)

// place is where in the config a handler stands. Caddy does not tell a handler
// that, so it is found by walking the routes.
type place struct {
	handler caddyhttp.MiddlewareHandler
	server  *caddyhttp.Server
	hosts   []string              // of the innermost route that names any
	paths   []caddyhttp.MatchPath // of the outermost route that has any, as alternatives
}

// placesIn lists every handler of the provisioned servers.
func placesIn(web *caddyhttp.App) (places []place) {
	var walk func(routes caddyhttp.RouteList, outer place, invoked []string)
	walk = func(routes caddyhttp.RouteList, outer place, invoked []string) {
		for _, route := range routes {
			here := outer
			if hosts := required[caddyhttp.MatchHost](route.MatcherSets); hosts != nil {
				here.hosts = slices.Concat(hosts...)
			}
			if here.paths == nil {
				here.paths = required[caddyhttp.MatchPath](route.MatcherSets)
			}
			for _, here.handler = range route.Handlers {
				places = append(places, here)
				switch handler := here.handler.(type) {
				case *caddyhttp.Subroute:
					walk(handler.Routes, here, invoked)
				case *caddyhttp.Invoke:
					if named := here.server.NamedRoutes[handler.Name]; named != nil && !slices.Contains(invoked, handler.Name) {
						walk(caddyhttp.RouteList{*named}, here, append(slices.Clip(invoked), handler.Name))
					}
				}
			}
		}
	}
	for _, server := range web.Servers {
		walk(server.Routes, place{server: server}, nil)
	}
	return places
}

// required returns each set's matcher of one type, or nil if some set has none.
func required[M any](sets caddyhttp.MatcherSets) (matchers []M) {
	for _, set := range sets {
		i := slices.IndexFunc(set, func(matcher any) bool { _, ok := matcher.(*M); return ok })
		if i < 0 {
			return nil
		}
		matchers = append(matchers, *set[i].(*M))
	}
	return matchers
}

// origins returns the addresses that the config names literally for this place.
func (p place) origins(web *caddyhttp.App) (origins []string) {
	httpPort, httpsPort := cmp.Or(web.HTTPPort, caddyhttp.DefaultHTTPPort), cmp.Or(web.HTTPSPort, caddyhttp.DefaultHTTPSPort)
	for _, host := range p.hosts {
		if host = caddy.NewReplacer().ReplaceKnown(host, ""); host == "" || strings.ContainsAny(host, "*{") {
			continue
		}
		for _, listen := range p.server.Listen {
			address, err := caddy.ParseNetworkAddress(listen)
			if err != nil || address.StartPort == 0 {
				continue
			}
			add := func(scheme string, port int) {
				origins = append(origins, weburl.Origin(&url.URL{Scheme: scheme, Host: net.JoinHostPort(host, strconv.Itoa(port))}))
			}
			// http_port and https_port are where the standard ports are forwarded to.
			switch port := int(address.StartPort); {
			case port == httpPort:
				add("http", caddyhttp.DefaultHTTPPort)
				add("http", port)
			case len(p.server.TLSConnPolicies) == 0:
				add("http", port)
			case port == httpsPort:
				add("https", caddyhttp.DefaultHTTPSPort)
				fallthrough
			default:
				add("https", port)
			}
		}
	}
	return origins
}

func (p place) reaches(path string) bool {
	ctx := context.WithValue(context.Background(), caddy.ReplacerCtxKey, caddy.NewReplacer())
	request := (&http.Request{URL: &url.URL{Path: path}}).WithContext(ctx)
	return p.paths == nil || slices.ContainsFunc(p.paths, func(m caddyhttp.MatchPath) bool { return m.Match(request) })
}

func (p place) sharesSite(other place) bool {
	return p.server == other.server && (p.hosts == nil && other.hosts == nil ||
		slices.ContainsFunc(p.hosts, func(host string) bool { return slices.Contains(other.hosts, host) }))
}

// checkPlace makes sure that the callback will reach this handler. It returns
// the origins that the config names for it.
func (h *Login) checkPlace(ctx caddy.Context) (origins []string, err error) {
	app, err := ctx.AppIfConfigured("http")
	if err != nil {
		return nil, err
	}
	web := app.(*caddyhttp.App)
	places := placesIn(web)
	for _, mine := range places {
		if mine.handler != h {
			continue
		}
		if !mine.reaches(h.BasePath + login.CallbackPath) {
			return nil, fmt.Errorf("its block gets only %s, so nobody could come back to %s; add a base_path under that, or move oauth_login out of the block and give it the path as its first argument",
				strings.Join(slices.Concat(mine.paths...), " "), h.BasePath+login.CallbackPath)
		}
		for _, theirs := range places {
			if other, ok := theirs.handler.(*Login); ok && other != h && other.BasePath == h.BasePath && other.Origin == h.Origin && mine.sharesSite(theirs) {
				return nil, fmt.Errorf("another oauth_login of this site also uses %s; give each a base_path of its own", h.BasePath)
			}
		}
		origins = append(origins, mine.origins(web)...)
	}
	if h.Origin != "" {
		return []string{h.Origin}, nil
	}
	slices.Sort(origins)
	return slices.Compact(origins), nil
}
