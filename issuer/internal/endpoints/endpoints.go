// Package endpoints is what an issuer offers to programs: the endpoints of
// OAuth 2 and OpenID Connect that are not pages.
package endpoints

import (
	"net/http"
	"strings"

	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
	"github.com/caddyauth/caddy-oauth/issuer/internal/grants"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

type server struct {
	*authority.Authority
	grants grants.Server
}

// Routes lists the endpoints.
func Routes(g grants.Server) []wire.Route {
	s := server{g.Authority, g}
	routes := []wire.Route{
		{Path: wire.OpenIDDiscoveryPath, Methods: wire.Get, Handle: s.discovery, CORS: wire.AnyOrigin},
		{Path: wire.OAuthDiscoveryPath, Methods: wire.Get, Handle: s.discovery, CORS: wire.AnyOrigin},
		{Path: wire.JWKSPath, Methods: wire.Get, Handle: s.jwks, CORS: wire.AnyOrigin},
		{Path: wire.TokenPath, Methods: wire.Post, Handle: s.token, CORS: wire.ClientOrigins},
		{Path: wire.RevokePath, Methods: wire.Post, Handle: s.revoke, CORS: wire.ClientOrigins},
		{Path: wire.UserinfoPath, Methods: wire.GetOrPost, Handle: s.userinfo, CORS: wire.ClientOrigins},
		{Path: wire.IntrospectPath, Methods: wire.Post, Handle: s.introspect},
		{Path: wire.RevocationsPath, Methods: wire.Get, Handle: s.feed},
	}
	for _, login := range s.Config.PasswordLogins {
		path := login.Path
		if below, whole := strings.CutPrefix(path, s.BasePath+"/"); whole {
			path = "/" + below
		}
		routes = append(routes, wire.Route{
			Path: path, Methods: []string{http.MethodPost, http.MethodDelete}, Handle: s.passwordLogin(login.Client), CORS: wire.ClientOrigins,
		})
	}
	return routes
}
