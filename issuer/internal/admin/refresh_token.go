package admin

import (
	"net/http"

	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/accounts"
	"github.com/caddyauth/caddy-oauth/issuer/internal/ucloud"
)

// isServiceAccount reports whether the UCloud dialect gives the account a
// refresh token in place of a password.
func (s *Service) isServiceAccount(account *accounts.Account) bool {
	return s.Config.UCloud != nil && config.UCloudRoleOf(account.Effective().Roles).IsService()
}

type refreshTokenBody struct {
	RefreshToken string `json:"refresh_token"`
}

func (s *Service) postRefreshToken(r *http.Request) (body refreshTokenBody, err error) {
	account, err := s.findUser(r.Context(), r.PathValue("user"))
	if err != nil {
		return body, err
	}
	if !s.isServiceAccount(account) {
		return body, invalid("user", "%.100q is no service account, which needs the option ucloud and the role SERVICE or PROVIDER", account.Username)
	}
	body.RefreshToken, err = ucloud.ReplaceRefreshToken(r.Context(), s.Authority, account)
	return body, err
}
