// Command caddy is standard Caddy with the caddyauth modules built in.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/caddyauth/caddy-oauth"
)

func main() {
	caddycmd.Main()
}
