package authority

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/issuer/config"
	"github.com/caddyauth/caddy-oauth/issuer/internal/accounts"
	"github.com/caddyauth/caddy-oauth/issuer/internal/audit"
	"github.com/caddyauth/caddy-oauth/issuer/internal/names"
	"github.com/caddyauth/caddy-oauth/issuer/internal/wire"
)

// CreateAccount stores a new account, with a random ID unless it has one.
func (a *Authority) CreateAccount(tx *store.Tx, account *accounts.Account) error {
	now := a.Now().Truncate(time.Millisecond)
	account.ID = cmp.Or(account.ID, uuid.NewString())
	account.Backend = cmp.Or(account.Backend, accounts.Local)
	account.CreatedAt, account.PasswordChangedAt = now, now
	if a.Clients.Find(account.ID) != nil || strings.HasPrefix(account.ID, config.SitePrefix) {
		refusal := wire.Refuse(http.StatusConflict, "conflict", "that id is a client's")
		refusal.Field = "id"
		return refusal
	}
	return a.Accounts.Create(tx, account)
}

// SignUp registers a person from their answers to the signup form. Whatever
// else they sent is ignored, so they get the configured roles and no others.
func (a *Authority) SignUp(ctx context.Context, answers url.Values) (*accounts.Account, error) {
	account := &accounts.Account{
		Username: strings.TrimSpace(answers.Get("username")),
		Profile:  accounts.Profile{Email: strings.TrimSpace(answers.Get("email")), Roles: a.Config.Signup.Roles, Claims: config.Claims{}},
	}
	if err := account.Validate(); err != nil {
		return nil, err
	}
	for _, field := range a.Config.Signup.Fields {
		answer := strings.TrimSpace(answers.Get(field.Claim))
		if err := checkAnswer(field, answer); err != nil {
			return nil, wire.InvalidField(field.Claim, field.Label, err)
		}
		if field.Claim == "name" {
			account.Profile.Name = answer
		} else {
			account.Profile.Claims[field.Claim], _ = json.Marshal(answer) // a string always encodes
		}
	}
	if wait := a.signups.wait(wire.VisitorOf(ctx).IP, a.Now()); wait > 0 {
		return nil, wire.TooMany(wait, "too many signups from this address")
	}
	var err error
	if account.PasswordHash, err = HashPassword(ctx, answers.Get("password"), account.Username); err != nil {
		return nil, err
	}
	return account, a.DB.Write(ctx, func(tx *store.Tx) error {
		if err := a.CreateAccount(tx, account); err != nil {
			return err
		}
		err := a.Audit.Record(ctx, tx, eventOf(account, audit.SignedUp, ""))
		if a.Config.Terms != "" && answers.Get("accept_terms") == "true" {
			err = cmp.Or(err, a.AcceptTerms(ctx, tx, account))
		}
		return err
	})
}

func checkAnswer(field config.Field, answer string) error {
	switch {
	case answer == "":
		return errors.New("is missing")
	case len(field.Choices) > 0 && !slices.Contains(field.Choices, answer):
		return fmt.Errorf("must be one of: %s", strings.Join(field.Choices, ", "))
	}
	return names.CheckText(answer)
}
