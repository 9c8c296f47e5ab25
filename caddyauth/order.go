package caddyauth

import "github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

// Each directive lands right next to its anchor, so those that share one run
// in the order written here.
func init() {
	httpcaddyfile.RegisterDirectiveOrder("oauth_issuer", httpcaddyfile.Before, "basic_auth")
	httpcaddyfile.RegisterDirectiveOrder("oauth_admin", httpcaddyfile.Before, "basic_auth")
	httpcaddyfile.RegisterDirectiveOrder("oauth_login", httpcaddyfile.Before, "basic_auth")
	httpcaddyfile.RegisterDirectiveOrder("oauth_verify", httpcaddyfile.Before, "basic_auth")
	httpcaddyfile.RegisterDirectiveOrder("oauth_filter", httpcaddyfile.After, "encode")
	httpcaddyfile.RegisterDirectiveOrder("oauth_token", httpcaddyfile.Before, "reverse_proxy")
}
