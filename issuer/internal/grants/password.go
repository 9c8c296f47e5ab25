package grants

import (
	"cmp"
	"context"

	"github.com/caddyauth/caddy-oauth/issuer/internal/authority"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

// password takes a person's name and password (RFC 6749 §4.3), and in the
// parameter otp their second factor.
func (s Server) password(ctx context.Context, r request) (*authority.Tokens, error) {
	username, noName := wire.Required(r.params, "username")
	password, noPassword := wire.Required(r.params, "password")
	// A wish that cannot be met must not cost the person their code.
	if err := cmp.Or(noName, noPassword, s.CheckWish(r.grant.Client, r.grant.Wish)); err != nil {
		return nil, err
	}
	login, err := s.CheckPassword(ctx, username, password)
	if err != nil {
		return nil, err
	}
	if code := r.params.Get("otp"); code != "" && authority.ReasonOf(s.Admit(ctx, login, authority.SigningIn)) == wire.OTPRequired {
		if login, err = s.CheckCode(ctx, login, code); err != nil {
			return nil, err
		}
	}
	r.grant.Login = login
	return s.Mint(ctx, r.grant)
}
