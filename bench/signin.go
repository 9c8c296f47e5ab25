package main

import (
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// origin names a site differently from the issuer, so that they share no cookies.
func origin(address string) string {
	return "http://" + strings.Replace(address, "127.0.0.1", "localhost", 1)
}

func loginGuard(i issuer, address, rules string) string {
	return fmt.Sprintf("oauth_login %s {\norigin %s\n%s\n}", i.url, origin(address), rules)
}

// signIn returns requests for a path, each with the cookie of another session of
// alice's. She types her password once, and after that the issuer knows her.
func (l *lab) signIn(address, path string, sessions int) [][]byte {
	jar, err := cookiejar.New(nil)
	l.check(err)
	browser := &http.Client{Jar: jar}
	page, err := url.Parse(origin(address) + path)
	l.check(err)

	// navigate returns where a request ended, and the fields of the form there.
	navigate := func(method string, to *url.URL, form url.Values) (*url.URL, url.Values) {
		request, err := http.NewRequest(method, to.String(), strings.NewReader(form.Encode()))
		l.check(err)
		request.Header = http.Header{"Accept": {"text/html"}, "Sec-Fetch-Mode": {"navigate"}}
		if method == http.MethodPost {
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			request.Header.Set("Origin", "http://"+to.Host)
		}
		reply, err := browser.Do(request)
		l.check(err)
		defer reply.Body.Close()
		if reply.StatusCode != http.StatusOK {
			l.check(fmt.Errorf("signing in: %s from %s", reply.Status, reply.Request.URL))
		}
		document, err := html.Parse(reply.Body)
		l.check(err)
		return readForm(reply.Request.URL, document)
	}

	var requests [][]byte
	for range sessions {
		if action, form := navigate(http.MethodGet, page, nil); form.Has("password") {
			form.Set("username", "alice")
			form.Set("password", secret)
			navigate(http.MethodPost, action, form)
		}
		var pairs []string
		for _, cookie := range jar.Cookies(page) {
			pairs = append(pairs, cookie.String())
			jar.SetCookies(page, []*http.Cookie{{Name: cookie.Name, Path: "/", MaxAge: -1}})
		}
		requests = append(requests, get(path, "Cookie: "+strings.Join(pairs, "; ")))
	}
	return requests
}

// readForm returns the action and the fields of a page's one form.
func readForm(page *url.URL, document *html.Node) (*url.URL, url.Values) {
	action, fields := page, url.Values{}
	for node := range document.Descendants() {
		attributes := map[string]string{}
		for _, attribute := range node.Attr {
			attributes[attribute.Key] = attribute.Val
		}
		if target, err := page.Parse(attributes["action"]); node.Data == "form" && err == nil {
			action = target
		}
		if node.Data == "input" && attributes["name"] != "" {
			fields.Set(attributes["name"], attributes["value"])
		}
	}
	return action, fields
}
