// Package cookies sets and removes the cookies that hold logins.
package cookies

import (
	"net/http"
	"strings"
	"time"
)

// Set sets a host-only cookie that scripts cannot read and other sites' forms
// do not send. A lifetime of zero removes it.
func Set(w http.ResponseWriter, name, value string, lifetime time.Duration, secure bool) {
	maxAge := -1
	if lifetime > 0 {
		maxAge = int(max(lifetime/time.Second, 1))
	}
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure follows the site's scheme.
		Name: name, Value: value, MaxAge: maxAge,
		Path: "/", Secure: secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

// Remove takes the cookies whose names start with prefix out of a request, and
// leaves the others as they were sent.
func Remove(r *http.Request, prefix string) {
	RemoveFunc(r, func(pair string) bool { return strings.HasPrefix(pair, prefix) })
}

// RemoveFunc is Remove for the cookies that unwanted picks, each given as name=value.
func RemoveFunc(r *http.Request, unwanted func(pair string) bool) {
	var kept strings.Builder
	found := false
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if pair = strings.TrimSpace(pair); unwanted(pair) {
				found = true
			} else if pair != "" {
				if kept.Len() > 0 {
					kept.WriteString("; ")
				}
				kept.WriteString(pair)
			}
		}
	}
	if found && kept.Len() == 0 {
		delete(r.Header, "Cookie")
	} else if found {
		r.Header["Cookie"] = []string{kept.String()}
	}
}
