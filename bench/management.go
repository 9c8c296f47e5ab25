package main

import (
	"encoding/json"
	"fmt"
	"strings"
)

// managedSite is the issuer's site with oauth_admin beside it, and a client that may use that.
func (i issuer) managedSite(options string) string {
	return i.site(fmt.Sprintf("client admin {\nsecret %s\nscopes oauth.admin\n}\n%s", secret, options), "oauth_admin "+i.url)
}

// adminRequest is a call of the management API in wire form.
func (i issuer) adminRequest(method, path, body string) []byte {
	token := i.collect(1, 1, inTurn(post("/oauth/token", "admin", "grant_type=client_credentials")))[0]
	return fmt.Appendf(nil, "%s /oauth/admin/api/%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s",
		method, path, token, len(body), body)
}

func (i issuer) manage(path, body string) {
	i.finish(1, onceEach([][]byte{i.adminRequest("POST", path, body)}))
}

// importUsers stores user0, user1 and so on, and returns a login for each.
func (i issuer) importUsers(count int) (logins [][]byte) {
	hash := strings.TrimSpace(i.lab.output(i.lab.caddy, "hash-password", "--algorithm", "argon2id",
		"--argon2id-time", "2", "--argon2id-memory", "19456", "--argon2id-threads", "1", "--plaintext", secret))
	file := []byte("username,email,roles,password_hash\n")
	for n := range count {
		file = fmt.Appendf(file, "user%d,user%[1]d@example.com,staff,%q\n", n, hash)
		// A prime stride, so that neighbours in the list are far apart in the table.
		logins = append(logins, passwordGrant("opaque", fmt.Sprintf("user%d", n*7919%count)))
	}
	i.manage("users/import", string(file))
	return logins
}

// putProjectRules stores the large table's project rules as the rule set "projects".
func (i issuer) putProjectRules() {
	type rule struct {
		ID      string   `json:"id"`
		Effect  string   `json:"effect"`
		Methods []string `json:"methods"`
		Path    string   `json:"path"`
		Group   []string `json:"group"`
	}
	rules := make([]rule, i.lab.size(projectRules))
	for n := range rules {
		methods, path, group := projectRule(n)
		rules[n] = rule{fmt.Sprint(n), "allow", strings.Split(methods, ","), path, []string{group}}
	}
	body, err := json.Marshal(rules)
	i.lab.check(err)
	i.manage("rules/projects", string(body))
}
