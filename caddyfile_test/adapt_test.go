package caddyfile_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig"
)

var update = flag.Bool("update", false, "rewrite the JSON of the adapter fixtures")

const fixtureRule = "\n----------\n"

func adapt(caddyfile string) ([]byte, error) {
	config, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), map[string]any{"filename": "Caddyfile"})
	return config, err
}

// A fixture is a Caddyfile, a rule of ten dashes, and either the JSON that it
// adapts to or, in a file named bad_*, lines that its error must hold.
func TestAdapt(t *testing.T) {
	paths, _ := filepath.Glob("testdata/adapt/*.txt")
	if len(paths) == 0 {
		t.Fatal("found no fixtures")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			caddyfile, want, _ := strings.Cut(readFile(t, path), fixtureRule)
			want = strings.TrimSpace(want)
			config, err := adapt(caddyfile + "\n")
			if strings.HasPrefix(filepath.Base(path), "bad_") {
				wantText(t, want, "Caddyfile:")
				wantError(t, err, strings.Split(want, "\n")...)
				return
			}
			must(t, err)
			var got bytes.Buffer
			must(t, json.Indent(&got, config, "", "\t"))
			if *update {
				must(t, os.WriteFile(path, []byte(caddyfile+fixtureRule+got.String()+"\n"), 0o600))
			} else if got.String() != want {
				t.Errorf("the JSON differs; if that is meant, run with -update. Got:\n%s", &got)
			}
		})
	}
}
