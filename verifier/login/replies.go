package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/url"

	"go.uber.org/zap"

	"github.com/caddyauth/caddy-oauth/internal/pages"
	"github.com/caddyauth/caddy-oauth/internal/relying"
)

// notice is something to tell a person as a page, or a script as JSON.
type notice struct {
	status      int
	code        string // for JSON
	title, text string
	detail      string
	action      string // the label of a link that signs in if need be, and goes on
}

var (
	notSignedIn = notice{status: http.StatusUnauthorized, code: "login_required", action: "Sign in",
		title: "Not signed in", text: "You are not signed in, so nothing was done."}
	signedOut = notice{status: http.StatusOK, action: "Sign in again",
		title: "Signed out", text: "You are signed out of this site."}
	foreignCallback = notice{status: http.StatusBadRequest, action: "Start again",
		title: "This sign-in is not valid", text: "It was not started on this site, or its address is incomplete."}
	expiredCallback = notice{status: http.StatusBadRequest, action: "Start again",
		title: "This sign-in has expired", text: "It was started more than an hour ago."}
	repeatedCallback = notice{status: http.StatusBadRequest, action: "Continue",
		title: "Already signed in", text: "This sign-in has been used, and works only once."}
	cookieMissing = notice{status: http.StatusBadRequest, action: "Start again",
		title: "A cookie is missing", text: "Your browser did not send back the cookie that it got when signing in began. " +
			"Allow cookies for this site, and finish signing in with the browser that you start in."}
	outage = notice{status: http.StatusServiceUnavailable, code: "temporarily_unavailable", action: "Try again",
		title: "Sign-in is unavailable", text: "We cannot check who you are right now. Please try again in a moment."}
	logoutFailed = notice{status: http.StatusServiceUnavailable, code: "temporarily_unavailable",
		title: "Still signed in", text: "We cannot sign you out right now. Please try again in a moment."}
	unknownOrigin = notice{status: http.StatusMisdirectedRequest, code: "invalid_request",
		title: "Unknown address", text: "Signing in is not set up for this address.",
		detail: "If this site is yours, name its public address with the option origin of oauth_login."}
)

func refusedBy(refusal *relying.RefusedError) notice {
	n := notice{status: http.StatusBadRequest, action: "Start again", detail: refusal.Error(),
		title: "Signing in did not work", text: "If it fails again, show this page to whoever runs the site."}
	if refusal.Code == "access_denied" {
		n.status, n.title, n.text = http.StatusForbidden, "Not signed in", "Signing in was cancelled, or the provider did not allow it."
	}
	return n
}

// show answers with a page. Its link leads on to returnTo.
func (l *Login) show(w http.ResponseWriter, s *site, n notice, returnTo string) {
	page := pages.Message{Status: n.status, Title: n.title, Text: n.text, Detail: n.detail}
	if n.action != "" {
		page.Actions = []pages.Action{{Label: n.action, URL: s.base + loginPath + "?return_to=" + url.QueryEscape(returnTo)}}
	}
	n.setHeaders(w)
	page.Render(w, l.options.Look)
}

// refuse answers with a page or with JSON, whichever the request is for.
func (l *Login) refuse(w http.ResponseWriter, r *http.Request, s *site, n notice, returnTo string) {
	if isNavigation(r) {
		l.show(w, s, n, returnTo)
		return
	}
	n.setHeaders(w)
	writeError(w, n.status, n.code, n.text)
}

func (n notice) setHeaders(w http.ResponseWriter) {
	switch n.status {
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "5")
	case http.StatusUnauthorized:
		// RFC 9110 §15.5.2 wants a challenge. No browser opens a dialog for this one.
		w.Header().Set("WWW-Authenticate", "Cookie")
	}
}

// StatusOf returns the status with which Fail answers an error.
func StatusOf(err error) int {
	switch {
	case errors.Is(err, errUnknownOrigin):
		return unknownOrigin.status
	case errors.Is(err, errCrossOrigin):
		return http.StatusForbidden
	}
	return outage.status
}

// Fail answers a request for which Session returned an error.
func (l *Login) Fail(w http.ResponseWriter, r *http.Request, asked *url.URL, err error) {
	switch s, siteErr := l.siteOf(r); {
	case siteErr != nil:
		l.refuse(w, r, nil, unknownOrigin, "")
	case errors.Is(err, errCrossOrigin):
		writeError(w, http.StatusForbidden, "access_denied", err.Error())
	default:
		l.unavailable(w, r, s, asked.RequestURI(), err)
	}
}

func (l *Login) unavailable(w http.ResponseWriter, r *http.Request, s *site, returnTo string, err error) {
	l.logOutage(s, err)
	l.refuse(w, r, s, outage, returnTo)
}

func (l *Login) logOutage(s *site, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	l.outageLog.Do(func() {
		l.options.Log.Error("signing in is unavailable", zap.String("issuer", s.party.Issuer()), zap.Error(err))
	})
}

// Forbid answers someone who is signed in and may not do what they asked.
func (l *Login) Forbid(w http.ResponseWriter, r *http.Request, asked *url.URL, session *Session) {
	if !isNavigation(r) {
		writeError(w, http.StatusForbidden, "access_denied", "This account is not allowed to do that.")
		return
	}
	logout, returnTo := session.site.base+LogoutPath, "/"
	if r.Method == http.MethodGet {
		returnTo = asked.RequestURI()
	}
	pages.Message{
		Status: http.StatusForbidden,
		Title:  "Not allowed",
		Text:   "You are signed in as " + session.displayName() + ". This account has no access to this page.",
		Actions: []pages.Action{
			{Label: "Use another account", URL: logout, Post: true, Fields: url.Values{switchField: {returnTo}}},
			{Label: "Sign out", URL: logout, Post: true},
		},
	}.Render(w, l.options.Look)
}

// displayName names the account so that its owner can tell it from their others.
func (s *Session) displayName() string {
	claims := s.Principal.Claims
	name, account := claims.Text("name"), cmp.Or(claims.Text("preferred_username"), claims.Text("email"), s.Principal.Subject)
	if name == "" || name == account {
		return account
	}
	return name + " (" + account + ")"
}

// ofTheToken are the claims that say nothing about the user, which me leaves out.
var ofTheToken = []string{"aud", "azp", "at_hash", "c_hash", "s_hash", "client_id", "exp", "iat", "jti", "nbf", "nonce", "session_state", "sid", "token_use", "typ"}

func (l *Login) serveMe(w http.ResponseWriter, r *http.Request, s *site, _ url.Values) {
	session, err := l.Session(r)
	if session == nil {
		n := notSignedIn
		if err != nil {
			l.logOutage(s, err)
			n = outage
		}
		n.setHeaders(w)
		writeError(w, n.status, n.code, n.text)
		return
	}
	me := maps.Clone(session.Principal.Claims)
	for _, name := range ofTheToken {
		delete(me, name)
	}
	me["roles"], me["groups"] = append([]string{}, session.Principal.Roles...), append([]string{}, session.Principal.Groups...)
	writeJSON(w, http.StatusOK, me)
}

func writeError(w http.ResponseWriter, status int, code, description string) {
	writeJSON(w, status, map[string]string{"error": code, "error_description": description})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // Nothing can be done for a client that has gone.
}
