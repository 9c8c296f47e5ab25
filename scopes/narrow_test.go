package scopes_test

import (
	"testing"

	"github.com/caddyauth/caddy-oauth/scopes"
)

// The universe is small enough to try every triple.
func TestNarrowCoversJustWhatBothCover(t *testing.T) {
	universe := []string{"plain"}
	for _, path := range []string{"all", "files", "files.list", "filesystem", "special"} {
		for _, rest := range []string{":read", ":write", ":read:a!MQ==", ":write:b!Mg==", ":read:a!MQ==,b!Mg=="} {
			universe = append(universe, path+rest)
		}
	}
	for _, held := range universe {
		for _, wanted := range universe {
			one, other := scopes.NewSet(scopes.Hierarchical, held), scopes.NewSet(scopes.Hierarchical, wanted)
			narrowed := scopes.NewSet(scopes.Hierarchical, one.Narrow(wanted)...)
			for _, scope := range universe {
				if narrowed.Covers(scope) != (one.Covers(scope) && other.Covers(scope)) {
					t.Errorf("%s of %s gives %q, which is wrong about %s", wanted, held, narrowed, scope)
				}
			}
		}
	}
}
