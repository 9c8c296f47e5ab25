package caddyauth

import (
	"strings"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/scopes"
)

func parseUCloud(l line) (*config.UCloud, error) {
	if err := l.wantArgs(0, 1, "[<iss>] { … }"); err != nil {
		return nil, err
	}
	dialect := &config.UCloud{Issuer: strings.Join(l.args, "")}
	return dialect, l.parseBlock(options{
		"origins": addList(&dialect.Origins),
		"service": addFrom(&dialect.Services, func(l line) (config.UCloudService, error) {
			if err := l.wantLeaf(2, 2, "<name> <URL>"); err != nil {
				return config.UCloudService{}, err
			}
			return config.UCloudService{Name: l.args[0], URL: l.args[1]}, nil
		}),
		"extend": func(l line) error {
			if err := l.wantLeaf(2, many, "<service account> <scope>…"); err != nil {
				return err
			}
			account, allowed := l.args[0], scopes.Split(strings.Join(l.args[1:], " "))
			dialect.Extend = withEntry(dialect.Extend, account, append(dialect.Extend[account], allowed...))
			return nil
		},
	})
}
