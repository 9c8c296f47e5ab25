package policy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

// saved writes pairs of a name and a text, and refers to the first.
func saved(t *testing.T, files ...string) OpenAPI {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		must(t, os.WriteFile(filepath.Join(dir, files[i]), []byte(files[i+1]), 0o600))
	}
	return OpenAPI{Document: filepath.Join(dir, files[0])}
}

const shop = `openapi: 3.1.0
info: {title: [not, a, string], title: "twice ` + "\u0092" + `"}
servers:
  - url: "{scheme}://shop.example/{version}/"
    variables: {scheme: {default: https}, version: {default: v1}}
security: [{oauth: [shop]}]
x-open: &open {security: []}
paths:
  x-note: ignored
  /items:
    get: {<<: *open, responses: {200: {$ref: "https://example.invalid/never-fetched"}}}
    head: {}
    post: {security: [{oauth: [write], jwt: [items]}, {oauth: [admin]}, {key: []}]}
  /items/{item.id}: {get: {security: [{}, {oauth: [x]}]}, Delete: {Security: [{oauth: [admin]}]}}
  /items/stock: {get: {security: [{key: [], oauth: []}, {undefined: []}]}}
  /reports/{name}.{format}: {$ref: "more.yaml#/a~1b"}
  /legacy#v0: {servers: [{url: /old}], get: {}}
  /files/{proxy+}: {get: {}}
components:
  securitySchemes:
    oauth: {type: oauth2}
    jwt: {$ref: "more.yaml#/jwt"}
    key: {type: apiKey, in: header, name: X-Key}
`

func TestOpenAPI(t *testing.T) {
	windows := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(shop, "\n", "\r\n"))) {
		windows = append(windows, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{shop, "\ufeff" + shop, string(windows)} {
		api := saved(t, "shop.yaml", text, "more.yaml", "a/b: {get: {}}\njwt: {type: http, scheme: Bearer}")
		table := compile(t, Config{OpenAPI: []OpenAPI{api}}, nil)
		statuses{
			"GET /v1/items": 200, "HEAD /v1/items": 401, "GET /v1/items/7": 200, "GET /v1/items/stock": 401, "GET /items": 401,
		}.check(t, table, anonymous)
		statuses{
			"GET /v1/reports/a.csv": 200, "GET /v1/reports/a": 403, "GET /old/legacy": 200, "GET /v1/files/a/b": 200, "HEAD /v1/items": 200,
			"POST /v1/items": 403, "DELETE /v1/items/7": 403, "GET /v1/items/stock": 403, "PUT /v1/items": 403,
		}.check(t, table, `"scope":"shop write"`)
		statuses{"POST /v1/items": 200, "GET /v1/reports/a.csv": 403}.check(t, table, `"scope":"write items"`)
		statuses{"POST /v1/items": 200, "DELETE /v1/items/7": 200}.check(t, table, `"scope":"admin"`)
		if warnings := table.Warnings(); len(warnings) != 3 || !strings.Contains(warnings[0], `shop.yaml:13: POST /v1/items: the alternative with "key"`) {
			t.Errorf("warnings: %q", warnings)
		}
	}
}

func TestSwaggerInJSON(t *testing.T) {
	api := saved(t, "api.json", "{\n\t"+`"swagger": "2.0", "info": "\ud83d\ude00", "basePath": "/api",
		"securityDefinitions": {"o": {"type": "oauth2"}}, "paths": {"\/a": {
		"get": {}, "put": {"security": [{"o": ["w"]}]}}}}`)
	table := compile(t, Config{OpenAPI: []OpenAPI{api}}, nil)
	statuses{"GET /api/a": 401}.check(t, table, anonymous)
	statuses{"GET /api/a": 200, "PUT /api/a": 403}.check(t, table, alice)
	if name := table.Decide(request(t, "PUT /api/a", user(t, alice))).Rule.Name(); !strings.HasSuffix(name, "api.json:4") {
		t.Errorf("the rule is at %s", name)
	}
	api.BasePath = "/"
	statuses{"GET /api/a": 403, "GET /a": 200}.check(t, compile(t, Config{OpenAPI: []OpenAPI{api}}, nil), alice)
}

func TestFlawsInPathsOrSecurityStopIt(t *testing.T) {
	for paths, want := range map[string]string{
		`[]`: "api.yaml:3: paths must be an object",
		`{`:  "neither JSON nor YAML",
		`{/a: {$ref: "https://example.invalid/a"}}`:   "nothing is fetched",
		`{/a: {$ref: "#/nowhere"}}`:                   "no such object",
		`{/a: {$ref: "#/paths/~1a"}}`:                 "circle",
		`{/a: {security: [{o: [x]}], get: {}}}`:       "belongs in each operation",
		`{/a: {get: {security: {o: [x]}}}}`:           "must be a list",
		`{/a: {get: {security: [o]}}}`:                "must be an object",
		`{/a: {get: {security: [{o: x}]}}}`:           "list of words",
		`{/a: {get: {security: [], security: []}}}`:   "twice",
		`{/a: {get: {}}, /a/: {get: {security: []}}}`: "security differs",
		`{/a/../b: {get: {}}}`:                        "dot segment",
	} {
		_, _, err := saved(t, "api.yaml", "openapi: 3.0.3\ncomponents: {securitySchemes: {o: {type: oauth2}}}\npaths: "+paths).Rules()
		wantError(t, err, want)
	}
	_, _, err := saved(t, "api.yaml", "").Rules()
	wantError(t, err, "no OpenAPI description")
}

func TestLegacyCodePageMattersOnlyInPathsAndSecurity(t *testing.T) {
	const document = "openapi: 3.0.0\ninfo: {title: B\xf8ger}\ncomponents: {securitySchemes: {o: {type: oauth2}}}\n" +
		"paths:\n  /books:\n    get: {summary: caf\xe9, security: [{o: [read]}]}\n"
	read := func(text string) ([]Rule, error) {
		file := filepath.Join(t.TempDir(), "api.yaml")
		must(t, os.WriteFile(file, []byte(text), 0o600))
		rules, _, err := OpenAPI{Document: file}.Rules()
		return rules, err
	}
	rules, err := read(document)
	must(t, err)
	if len(rules) != 1 || rules[0].String() != "allow GET /books scope read" {
		t.Errorf("got %v", rules)
	}
	for _, word := range []string{"/books", "read", " security"} {
		_, err := read(strings.Replace(document, word, word+"\xa0", 1))
		wantError(t, err, "api.yaml:6: ")
		wantError(t, err, "save the file as UTF-8")
	}
}
