// Package caddyoauth makes Caddy an OAuth 2 and OpenID Connect issuer and
// verifier. Importing it registers the modules of package caddyauth.
package caddyoauth

import _ "github.com/caddyauth/caddy-oauth/caddyauth" // So that the module's path is all that xcaddy needs.
