package caddyauth

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/caddyauth/caddy-oauth/verifier"
)

// ClaimHeader tells the upstream one claim in a request header.
type ClaimHeader struct {
	// Header is removed from what the client sent, in any spelling.
	Header string `json:"header"`
	// Claim is a claim's name, or a path such as realm_access.roles.
	Claim string `json:"claim"`
}

// framingHeaders say what a request is, so nothing from a token belongs in them.
var framingHeaders = []string{"Host", "Connection", "Content-Length", "Transfer-Encoding", "Upgrade", "Te", "Trailer", "Keep-Alive"}

func checkHeaderName(name string) error {
	if !httpguts.ValidHeaderFieldName(name) {
		return fmt.Errorf("%q is not a header's name; write it like X-User, without a colon", name)
	}
	if slices.Contains(framingHeaders, http.CanonicalHeaderKey(name)) {
		return fmt.Errorf("the header %s belongs to HTTP itself; choose another, such as X-User", name)
	}
	return nil
}

// checkAfter refuses a header that is unfit, or is among the earlier ones.
func (c ClaimHeader) checkAfter(earlier []ClaimHeader) error {
	if c.Claim == "" {
		return fmt.Errorf("the header %s names no claim", c.Header)
	}
	if slices.ContainsFunc(earlier, func(other ClaimHeader) bool { return sameHeader(other.Header, c.Header) }) {
		return fmt.Errorf("the header %s is given twice; remove one", c.Header)
	}
	return checkHeaderName(c.Header)
}

// sameHeader reports whether an upstream could take one name for the other.
// CGI and its heirs see no difference between X-User, x_user and X.User.
func sameHeader(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if foldHeaderByte(a[i]) != foldHeaderByte(b[i]) {
			return false
		}
	}
	return true
}

func foldHeaderByte(c byte) byte {
	if lower := c | 0x20; 'a' <= lower && lower <= 'z' {
		return lower
	}
	if '0' <= c && c <= '9' {
		return c
	}
	return '-'
}

// reserveHeader removes the client's own header of that name, and its say over
// ours: reverse_proxy deletes whatever the client lists in Connection.
func reserveHeader(header http.Header, name string) {
	for sent := range header {
		if sameHeader(sent, name) {
			delete(header, sent)
		}
	}
	lines := header["Connection"]
	for i, line := range lines {
		if len(line) < len(name) {
			continue
		}
		lines[i] = withoutListItem(line, name)
	}
}

func withoutListItem(list, name string) string {
	isName := func(item string) bool { return sameHeader(strings.TrimSpace(item), name) }
	for item := range strings.SplitSeq(list, ",") {
		if isName(item) {
			return strings.Join(slices.DeleteFunc(strings.Split(list, ","), isName), ",")
		}
	}
	return list
}

// setClaimHeaders runs after reserveHeader, for a request with an identity.
func setClaimHeaders(header http.Header, wanted []ClaimHeader, claims verifier.Claims) {
	for _, c := range wanted {
		if value, found := claims.HeaderValue(c.Claim); found {
			header[c.Header] = []string{value}
		}
	}
}
