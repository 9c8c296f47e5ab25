package scopes

import "strings"

// Narrow returns as much of the wanted scopes as the set covers. Of
// "files:write", a set with "files.list:read" thus gives just that.
func (s Set) Narrow(wanted ...string) []string {
	var covered []string
	for _, word := range wanted {
		if s.Covers(word) {
			covered = append(covered, word)
			continue
		}
		want, ok := parseTree(word)
		if !ok {
			continue
		}
		for _, held := range s.trees {
			if shared, ok := held.overlap(want); ok {
				covered = append(covered, shared.String())
			}
		}
	}
	return covered
}

// overlap returns the widest scope that both cover.
func (held tree) overlap(wanted tree) (tree, bool) {
	shared := tree{path: held.path, write: held.write && wanted.write, metadata: held.metadata}
	if held.coversPath(wanted.path) {
		shared.path = wanted.path
	}
	for entry := range strings.SplitSeq(wanted.metadata, ",") {
		if entry != "" && !shared.hasEntry(entry) {
			shared.metadata = strings.TrimPrefix(shared.metadata+","+entry, ",")
		}
	}
	return shared, held.covers(shared) && wanted.covers(shared)
}

func (held tree) String() string {
	right := ":read:"
	if held.write {
		right = ":write:"
	}
	return strings.TrimSuffix(held.path+right+held.metadata, ":")
}
