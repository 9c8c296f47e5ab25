package main

import (
	"fmt"
	"net"
	"strings"
)

const (
	clients    = 32
	liveTokens = 1_000
	ordersPath = "/orders/42"
	ordersRule = "allow GET /orders/* scope orders:read"
)

// site is a site block for any host on the address's port. Each side has a port
// of its own, so that none waits for another's matchers.
func site(address string, directives ...string) string {
	_, port, _ := net.SplitHostPort(address)
	return fmt.Sprintf("http://:%s {\n%s\n}\n", port, strings.Join(directives, "\n"))
}

// route is the cheapest that Caddy has, behind a guard or none. So no upstream's cost hides ours.
func route(address, guard string) string { return site(address, guard, "respond ok") }

func bearers(path string, tokens []string) [][]byte {
	requests := make([][]byte, len(tokens))
	for i, token := range tokens {
		requests[i] = get(path, "Authorization: Bearer "+token)
	}
	return requests
}

// guarded loads a route, once it has been seen to refuse a stranger and to pass every request.
func (l *lab) guarded(name string, s *server, address string, requests [][]byte) *side {
	path := strings.Fields(string(requests[0]))[1]
	_, err := load(address, 1, inTurn(get(path, "Accept: */*")))(0)
	if err == nil || !strings.Contains(err.Error(), "HTTP/1.1 401") {
		l.check(fmt.Errorf("%s: a request without a token must get 401, but ended with: %v", name, err))
	}
	if _, err := load(address, 4, onceEach(requests))(replyPatience); err != nil {
		l.check(fmt.Errorf("%s: %w", name, err))
	}
	return &side{name: name, server: s, run: load(address, clients, inTurn(requests...))}
}

// pair is a guarded route and an unguarded one, for the same Caddy.
type pair struct{ guarded, open string }

func (l *lab) newPair() pair { return pair{l.address(), l.address()} }

func (p pair) sites(guard string) string { return route(p.guarded, guard) + route(p.open, "") }

// compare sends the same requests to both routes.
func (l *lab) compare(name string, target float64, s *server, p pair, requests [][]byte) comparison {
	return comparison{
		subject:  l.guarded(name, s, p.guarded, requests),
		baseline: &side{name: "the unguarded route", server: s, run: load(p.open, clients, inTurn(requests...))},
		target:   target,
	}
}

// The large table is that of a research platform: a few rules for its API, and
// several for the files of each project.
const staticRules, projectRules, rulesPerProject = 242, 19_357, 4

func (l *lab) tableSize() int { return l.size(staticRules) + l.size(projectRules) }

// projects is how many have all their rules in the table.
func (l *lab) projects() int { return max(1, l.size(projectRules)/rulesPerProject) }

func projectGroup(project int) string { return fmt.Sprintf("p%d-data", project) }
func projectPath(project int) string  { return fmt.Sprintf("/p%d/files/results/run.csv", project) }

// projectRule is one of the rules that programs add.
func projectRule(n int) (methods, path, group string) {
	kinds := [rulesPerProject]string{"GET /p%d/files/*", "PUT /p%d/files/import/*", "GET,DELETE /p%d/jobs/{job}", "GET /p%d/members"}
	project := n / rulesPerProject
	methods, path, _ = strings.Cut(fmt.Sprintf(kinds[n%rulesPerProject], project), " ")
	return methods, path, projectGroup(project)
}

func (l *lab) staticTable() string {
	var rules []byte
	for i := range l.size(staticRules) {
		rules = fmt.Appendf(rules, "allow %s /api/service%d/{id} scope service%[2]d:use\n", []string{"GET", "POST"}[i%2], i/2)
	}
	return string(rules)
}

// largeTable has the projects' rules in a rule set: see putProjectRules.
func (l *lab) largeTable() string { return l.staticTable() + "rules projects" }
