package login

import (
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/caddyauth/caddy-oauth/internal/cookies"
)

const (
	cookiePrefix = "caddyauth_login_"
	// hostOnly keeps other hosts of the domain from planting a cookie.
	hostOnly = "__Host-"
)

// The cookies beside the session's, by what their names add to its name.
const (
	// browserCookie ties logins under way to the browser. More of the name follows.
	browserCookie = "_b"
	// returnCookie holds a return address that is too long for the state.
	returnCookie = "_return"
	// signedOutCookie stands in for signing out at a provider that offers no way to.
	signedOutCookie = "_out"
)

// setCookie removes the cookie when its lifetime is zero.
func (s *site) setCookie(w http.ResponseWriter, suffix, value string, lifetime time.Duration) {
	cookies.Set(w, s.cookie+suffix, value, lifetime, s.secure)
}

// cookies yields the suffix and value of each of our cookies. Unlike
// r.Cookies it allocates nothing.
func (s *site) cookies(r *http.Request) iter.Seq2[string, string] {
	return func(yield func(suffix, value string) bool) {
		for _, line := range r.Header["Cookie"] {
			for pair := range strings.SplitSeq(line, ";") {
				if rest, ours := strings.CutPrefix(strings.TrimSpace(pair), s.cookie); ours {
					if suffix, value, _ := strings.Cut(rest, "="); !yield(suffix, value) {
						return
					}
				}
			}
		}
	}
}

func (s *site) cookieValue(r *http.Request, wanted string) string {
	for suffix, value := range s.cookies(r) {
		if suffix == wanted {
			return value
		}
	}
	return ""
}

// RemoveCookies takes this Login's cookies out of a request, and those that
// belong to logins on the host's other ports. Other logins of this origin may
// still need theirs.
func (l *Login) RemoveCookies(r *http.Request) {
	s, _ := l.siteOf(r)
	cookies.RemoveFunc(r, func(pair string) bool {
		return strings.HasPrefix(strings.TrimPrefix(pair, hostOnly), cookiePrefix) &&
			(s == nil || strings.HasPrefix(pair, s.cookie) || !strings.HasPrefix(pair, s.originCookies))
	})
}
