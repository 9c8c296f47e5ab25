package issuer

import "github.com/caddyauth/caddy-oauth/issuer/internal/authority"

// Authority lets tests do what is otherwise done by the clock or by an admin.
func (i *Issuer) Authority() *authority.Authority { return i.authority }
