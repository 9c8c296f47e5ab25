package login

import (
	"iter"
	"net/http"
	"strings"
	"time"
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
	maxAge := -1
	if lifetime > 0 {
		maxAge = int(max(lifetime/time.Second, 1))
	}
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure follows the site's scheme.
		Name: s.cookie + suffix, Value: value, MaxAge: maxAge,
		Path: "/", Secure: s.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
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

// RemoveCookies takes this Login's cookies out of a request, and leaves the
// others as they were sent.
func (l *Login) RemoveCookies(r *http.Request) {
	lines := r.Header["Cookie"]
	if len(lines) == 0 {
		return
	}
	s, err := l.siteOf(r)
	if err != nil {
		return
	}
	var kept strings.Builder
	found := false
	for _, line := range lines {
		for pair := range strings.SplitSeq(line, ";") {
			if pair = strings.TrimSpace(pair); strings.HasPrefix(pair, s.cookie) {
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
