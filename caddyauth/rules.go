package caddyauth

import (
	"net/http"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

// policyRequest describes a request to the rules. The caller adds who makes it.
func policyRequest(r *http.Request) policy.Request {
	request := policy.Request{HTTP: r, Sent: r.URL}
	if original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		request.Sent = original.URL
	}
	request.ClientIP, _ = caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	return request
}
