package verifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/caddyauth/caddy-oauth/internal/provider"
)

// SkyCaveIntrospectPath is where a subscription service is asked, below its URL.
const SkyCaveIntrospectPath = "/api/v3/introspect"

// SkyCaveSessionHeader is our addition to its reply. It names the token's
// session, so that the revocation feed can reach an answer that is cached.
const SkyCaveSessionHeader = "Session-Id"

// SkyCaveSubscription is what SkyCave says of a player.
type SkyCaveSubscription struct {
	DateCreated string `json:"dateCreated"`
	GroupName   string `json:"groupName"`
	GroupToken  string `json:"groupToken"`
	LoginName   string `json:"loginName"`
	PlayerID    string `json:"playerID"`
	PlayerName  string `json:"playerName"`
	Region      string `json:"region"`
}

// Claims returns the subscription as the RFC 7662 reply for an active token.
func (s *SkyCaveSubscription) Claims(session string) Claims {
	return Claims{
		"active": true, "sub": s.PlayerID, "sid": session, "preferred_username": s.LoginName,
		"dateCreated": s.DateCreated, "groupName": s.GroupName, "groupToken": s.GroupToken,
		"loginName": s.LoginName, "playerID": s.PlayerID, "playerName": s.PlayerName, "region": s.Region,
	}
}

// SkyCave is the Source for a subscription service at Remote's IntrospectionURL.
type SkyCave struct{ *Remote }

// Introspect implements Source.
func (s SkyCave) Introspect(ctx context.Context, token string, _ bool) (Claims, error) {
	question, err := json.Marshal(map[string]string{"token": token})
	if err != nil {
		return nil, err
	}
	request := provider.Request{Kind: "introspection", URL: s.config.IntrospectionURL, As: s.config.Client, JSON: question}
	return s.inTurn(ctx, func() (Claims, error) {
		var answer struct {
			Status       int `json:"httpStatusCode"`
			Subscription SkyCaveSubscription
		}
		reply, err := s.client.DoJSON(ctx, request, &answer)
		switch {
		case reply != nil && strings.HasPrefix(reply.Header.Get("WWW-Authenticate"), "Basic"):
			return nil, errors.New("introspection: the subscription service refuses our client's name or secret")
		case provider.ErrorStatus(err) == http.StatusUnauthorized, err == nil && answer.Status == http.StatusUnauthorized:
			return Claims{"active": false}, nil
		case err != nil:
			return nil, fmt.Errorf("introspection: %w", err)
		case answer.Status != http.StatusOK || answer.Subscription.PlayerID == "":
			return nil, fmt.Errorf("introspection: %s did not answer with a subscription", request.URL)
		}
		return answer.Subscription.Claims(reply.Header.Get(SkyCaveSessionHeader)), nil
	})
}
