package admin

import (
	"net/url"
	"strings"

	"github.com/caddyauth/caddy-oauth/issuer/config"
)

var (
	clientsPage = template("clients")
	clientPage  = template("client")
)

var allGrants = []config.Grant{config.ClientCredentials, config.AuthorizationCode, config.RefreshToken, config.Password, config.TokenExchange}

// clientForm is the fields of a client, as stored or as last typed.
type clientForm struct{ clientSettings }

func (f clientForm) GrantChoices() []choice { return choicesOf(allGrants, f.Grants) }

func typedClient(v *visit) clientSettings {
	settings := clientSettings{
		Grants: ticked(v, "grant", allGrants), Scopes: strings.Fields(v.form.Get("scopes")), Audience: v.lines("audience"),
		RedirectURIs: v.lines("redirect_uris"), PostLogoutRedirectURIs: v.lines("post_logout_redirect_uris"),
		AccessTTL: strings.TrimSpace(v.form.Get("access_ttl")), Expires: strings.TrimSpace(v.form.Get("expires")),
		Introspect: v.form.Has("introspect"), Consent: v.form.Has("consent"),
	}
	if v.form.Has("opaque") {
		settings.Format = config.Opaque
	}
	return settings
}

func (s *Service) clientsScreen(v *visit) error {
	ctx := v.r.Context()
	var added client
	done, err := v.act(map[string]action{"add": {"The client was added.", func() (err error) {
		added, err = s.addClient(ctx, newClient{ID: strings.TrimSpace(v.form.Get("id")), Public: v.form.Has("public"), clientSettings: typedClient(v)})
		return err
	}}})
	if err != nil {
		return err
	}
	if done {
		v.Secret = added.Secret
		return s.showClient(v, added.ID)
	}
	clients, err := s.listClients(ctx, v.query)
	if err != nil {
		return err
	}
	return show(v, clientsPage, "/clients", "Clients", struct {
		page[client]
		Fields clientForm
	}{clients, clientForm{typedClient(v)}})
}

func (s *Service) clientScreen(v *visit) error {
	ctx, id := v.r.Context(), v.query.Get("id")
	change := func(change func(*clientSettings)) func() error {
		return func() error {
			_, err := s.changeClient(ctx, id, func(c *clientSettings) error { change(c); return nil })
			return err
		}
	}
	removing := v.form.Get("action") == "remove"
	done, err := v.act(map[string]action{
		"save": {"The changes were saved.", change(func(c *clientSettings) {
			disabled := c.Disabled
			*c = typedClient(v)
			c.Disabled = disabled
		})},
		"disable": {"The client is disabled, and its tokens have ended.", change(func(c *clientSettings) { c.Disabled = true })},
		"enable":  {"The client is enabled.", change(func(c *clientSettings) { c.Disabled = false })},
		"secret": {"The client has a new secret.", func() error {
			changed, err := s.replaceSecret(ctx, id)
			v.Secret = changed.Secret
			return err
		}},
		"remove": {"", func() error { return s.removeClient(ctx, id) }},
	})
	switch {
	case err != nil:
		return err
	case done && removing:
		return v.goTo("/clients")
	}
	return s.showClient(v, id)
}

func (s *Service) showClient(v *visit, id string) error {
	found, err := s.findClient(v.r.Context(), id)
	if err != nil {
		return err
	}
	fields := found.clientSettings
	if v.form.Get("action") == "save" {
		fields = typedClient(v)
	}
	return show(v, clientPage, "/clients", id, struct {
		client
		Fields clientForm
		Self   string
	}{found, clientForm{fields}, BasePath + "/client?" + url.Values{"id": {id}}.Encode()})
}
