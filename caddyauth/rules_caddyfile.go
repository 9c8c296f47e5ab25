package caddyauth

import (
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	"github.com/caddyauth/caddy-oauth/verifier/policy"
)

// ruleOptions are the lines of a directive that takes rules.
func ruleOptions(c *policy.Config) options {
	addRule := func(l line) error {
		rule, err := parseRule(l)
		c.Rules = append(c.Rules, rule)
		return err
	}
	return options{
		"public": addRule,
		"allow":  addRule,
		"deny":   addRule,
		"openapi": func(l line) error {
			if err := l.wantLeaf(1, 2, "<file> [<base path>]"); err != nil {
				return err
			}
			api := policy.OpenAPI{Document: l.args[0], BasePath: undoShorthands(l.optionalArg(1)), Position: l.rulePosition()}
			c.OpenAPI = append(c.OpenAPI, api)
			return nil
		},
		"rules": func(l line) error {
			if err := l.wantLeaf(1, 2, "<set> [<path prefix>]"); err != nil {
				return err
			}
			set := policy.SetReference{Name: l.args[0], Prefix: undoShorthands(l.optionalArg(1)), Position: l.rulePosition()}
			c.RuleSets = append(c.RuleSets, set)
			return l.wrap(set.Validate())
		},
		"scope": func(l line) error {
			c.Scope = append(c.Scope, splitScopes(l.args)...)
			if err := l.wantLeaf(1, many, "<scope>…"); err != nil {
				return err
			}
			_, err := policy.Conditions{Scope: splitScopes(l.args)}.Compile(nil, false)
			return l.wrap(err)
		},
		"trust_email":     setFlag(&c.TrustEmail),
		"encoded_slashes": setChoice(&c.EncodedSlashes, policy.KeepSlashes),
	}
}

func (l line) rulePosition() policy.Position {
	return policy.Position{File: l.token.File, Line: l.token.Line}
}

func (l line) optionalArg(i int) string {
	if i < len(l.args) {
		return l.args[i]
	}
	return ""
}

// parseRule reads "public|allow|deny [<methods>] [<path>] [<condition>] [{ <conditions> }]".
func parseRule(l line) (policy.Rule, error) {
	rule := policy.Rule{Effect: policy.Effect(l.name), Position: l.rulePosition()}
	if err := l.wantArgs(0, many, "[<methods>] [<path>] [<condition>]"); err != nil {
		return rule, err
	}
	args := l.args
	for len(args) > 0 && looksLikeMethods(args) {
		if rule.Methods == nil {
			rule.Methods = []string{}
		}
		rule.Methods = append(rule.Methods, strings.FieldsFunc(strings.ToUpper(args[0]), func(r rune) bool { return r == ',' })...)
		args = args[1:]
	}
	if len(args) > 0 && strings.ContainsAny(args[0], "/*") {
		rule.Path, args = undoShorthands(args[0]), args[1:]
	}
	if err := rule.Validate(); err != nil {
		return rule, l.wrap(err)
	}
	var pattern *policy.Pattern
	if rule.Path != "" {
		pattern, _ = policy.ParsePattern(rule.Path) // Validate has checked it
	}
	var err error
	if rule.Conditions, err = parseConditions(l, args, pattern); err != nil {
		return rule, err
	}
	return rule, l.wrap(rule.Validate())
}

// looksLikeMethods tells methods from a path and from a condition, even a mistyped one.
func looksLikeMethods(args []string) bool {
	word := args[0]
	if strings.ContainsAny(word, "/*@") || isCondition(strings.ToLower(word)) {
		return false
	}
	return word == strings.ToUpper(word) || strings.Contains(word, ",") || len(args) > 1 && strings.HasPrefix(args[1], "/")
}

// undoShorthands gives back the text that was typed. The adapter has taken
// {file} or {uuid} for its own placeholders, but to us they are parameters.
var undoShorthands = func() func(string) string {
	var expanded caddyfile.Segment
	names := strings.Fields(`host hostport port orig_method orig_uri orig_path orig_dir orig_file orig_query
		method uri path dir file query remote remote_host remote_port scheme uuid upstream_hostport client_ip
		tls_cipher tls_version tls_client_fingerprint tls_client_issuer tls_client_serial tls_client_subject
		tls_client_certificate_pem tls_client_certificate_der_base64`)
	for _, name := range names {
		expanded = append(expanded, caddyfile.Token{Text: "{" + name + "}"})
	}
	httpcaddyfile.NewShorthandReplacer().ApplyToSegment(&expanded)
	var pairs []string
	for i, name := range names {
		pairs = append(pairs, expanded[i].Text, "{"+name+"}")
	}
	return strings.NewReplacer(pairs...).Replace
}()

// parsePathArgument reads the path that a directive takes as its first argument.
func parsePathArgument(l line, text string) (string, error) {
	text = undoShorthands(text)
	_, err := policy.ParsePattern(text)
	return text, l.wrap(err)
}
