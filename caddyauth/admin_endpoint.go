package caddyauth

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/caddyauth/caddy-oauth/issuer"
)

// What Caddy's admin endpoint serves beside the management API.
const (
	explainPath = "/oauth/explain"
	backupPath  = "/oauth/backup"
	secretPath  = "/oauth/secret" //nolint:gosec // a path
	copyPath    = "/oauth/copy"
)

func init() { caddy.RegisterModule(adminEndpoint{}) }

// adminEndpoint is the command line's counterpart on Caddy's admin endpoint.
// Whoever reaches that can replace the config, so it asks for no token.
type adminEndpoint struct{}

// CaddyModule implements caddy.Module.
func (adminEndpoint) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api.oauth", New: func() caddy.Module { return adminEndpoint{} }}
}

// Routes implements caddy.AdminRouter.
func (adminEndpoint) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{
		adminRoute(issuer.AdminAPIPath+"/", (*App).serveManagement),
		adminRoute("POST "+explainPath, (*App).serveExplain),
		adminRoute("POST "+backupPath, (*App).serveBackup),
		adminRoute("GET "+secretPath, (*App).serveSecret),
		adminRoute("POST "+secretPath, (*App).serveSecretChange),
		adminRoute("POST "+copyPath, (*App).serveCopy),
	}
}

// adminRoute finds the app anew for each request, because the admin endpoint of
// a config that failed to load goes on serving beside the config before it.
func adminRoute(pattern string, serve func(*App, http.ResponseWriter, *http.Request) error) caddy.AdminRoute {
	return caddy.AdminRoute{Pattern: pattern, Handler: caddy.AdminHandlerFunc(func(w http.ResponseWriter, r *http.Request) error {
		app, err := caddy.ActiveContext().AppIfConfigured("oauth")
		if err != nil {
			return caddy.APIError{HTTPStatus: http.StatusNotFound, Err: errors.New("the running config has no oauth directive")}
		}
		return serve(app.(*App), w, r)
	})}
}

func badInput(err error) error { return caddy.APIError{HTTPStatus: http.StatusBadRequest, Err: err} }

func (a *App) serveManagement(w http.ResponseWriter, r *http.Request) error {
	wanted := r.URL.Query().Get("issuer")
	var ids []string
	for _, local := range a.issuers {
		if id := local.server.ID(); id == wanted || sameIssuerURL(local.URL, wanted) || wanted == "" && len(a.issuers) == 1 {
			local.server.OperatorAPI().ServeHTTP(w, r)
			return nil
		}
		ids = append(ids, local.server.ID())
	}
	switch {
	case len(ids) > 0:
		return badInput(fmt.Errorf("choose an issuer with --issuer, or the parameter issuer; the config has: %s", strings.Join(ids, ", ")))
	case len(a.ruleSets) > 0 && strings.HasPrefix(r.URL.Path, issuer.AdminAPIPath+"/rules"):
		issuer.RulesAPI(a.db.DB, a.logger).ServeHTTP(w, r)
		return nil
	}
	return caddy.APIError{HTTPStatus: http.StatusNotFound, Err: errors.New("the running config has no oauth_issuer")}
}

// maxAdminBody has room for a request to explain, with the largest body that a rule reads.
const maxAdminBody = 8 << 20

func readAdminJSON[T any](w http.ResponseWriter, r *http.Request) (input T, err error) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxAdminBody))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&input); err != nil {
		return input, badInput(fmt.Errorf("reading the body: %w", err))
	}
	return input, nil
}

func writeAdminJSON[T any](w http.ResponseWriter, reply T) error {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	return json.NewEncoder(w).Encode(reply)
}

var _ caddy.AdminRouter = adminEndpoint{}
