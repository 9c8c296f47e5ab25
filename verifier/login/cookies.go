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

// RemoveCookies takes the cookies of every Login out of a request. Browsers send
// those of the site's other logins too, and those of the host's other ports.
func RemoveCookies(r *http.Request) { cookies.RemoveFunc(r, isLoginCookie) }

// RestoreCookies undoes RemoveCookies, for a request that goes on to another
// Login. Before is its Cookie header as it was.
func RestoreCookies(r *http.Request, before []string) {
	for _, line := range before {
		for pair := range strings.SplitSeq(line, ";") {
			if pair = strings.TrimSpace(pair); isLoginCookie(pair) {
				r.Header.Add("Cookie", pair)
			}
		}
	}
}

func isLoginCookie(pair string) bool {
	return strings.HasPrefix(strings.TrimPrefix(pair, hostOnly), cookiePrefix)
}
