package caddyfile_test

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
)

// siteVisitor is as much of a browser as a login needs: cookies and redirects.
type siteVisitor struct {
	s   *server
	jar http.CookieJar
}

func (s *server) siteVisitor() siteVisitor {
	jar, err := cookiejar.New(nil)
	must(s.t, err)
	return siteVisitor{s, jar}
}

func (v siteVisitor) cookies(address string) string {
	u, err := url.Parse(v.s.expand(address))
	must(v.s.t, err)
	var pairs []string
	for _, cookie := range v.jar.Cookies(u) {
		pairs = append(pairs, cookie.String())
	}
	return "Cookie: " + strings.Join(pairs, "; ")
}

func (v siteVisitor) send(method, address, form string, headers ...string) reply {
	v.s.t.Helper()
	got := v.s.send(method, address, form, append(headers, v.cookies(address), "Content-Type: application/x-www-form-urlencoded")...)
	u, _ := url.Parse(v.s.expand(address))
	v.jar.SetCookies(u, (&http.Response{Header: got.header}).Cookies())
	return got
}

// fetch asks as a page's script does.
func (v siteVisitor) fetch(address string, headers ...string) reply {
	v.s.t.Helper()
	return v.send(http.MethodGet, address, "", headers...)
}

// step navigates, and follows no redirect.
func (v siteVisitor) step(address string) reply {
	v.s.t.Helper()
	return v.fetch(address, "Accept: text/html")
}

func (v siteVisitor) open(address string) reply {
	v.s.t.Helper()
	return v.follow(v.step(address))
}

func (v siteVisitor) follow(got reply) reply {
	v.s.t.Helper()
	for hops := 0; got.header.Get("Location") != ""; hops++ {
		if hops == 10 {
			v.s.t.Fatal("the redirects go round in circles")
		}
		from, _ := url.Parse(got.address())
		to, err := from.Parse(got.header.Get("Location"))
		must(v.s.t, err)
		got = v.step(to.String())
	}
	return got
}

// address returns the URL that was asked for.
func (r reply) address() string {
	_, address, _ := strings.Cut(r.request, " ")
	return address
}

// redirectParam returns a parameter of the URL that the reply leads to.
func (r reply) redirectParam(name string) string {
	r.t.Helper()
	to, err := url.Parse(r.want(http.StatusFound).header.Get("Location"))
	must(r.t, err)
	return to.Query().Get(name)
}
