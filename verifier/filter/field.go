package filter

import (
	"errors"
	"fmt"
	"strings"

	"github.com/caddyauth/caddy-oauth/internal/caseless"
)

// field is a step in a tree of field paths.
type field struct {
	remove bool // a path ends here
	named  map[string]*field
	any    *field
}

func parseFields(paths []string, ignoreCase bool) (*field, error) {
	if len(paths) == 0 {
		return nil, errors.New("name at least one field")
	}
	root := new(field)
	for _, path := range paths {
		if err := root.add(path, ignoreCase); err != nil {
			return nil, fmt.Errorf("field %q %w", path, err)
		}
	}
	return root, nil
}

func (f *field) add(path string, ignoreCase bool) error {
	for more := true; more; {
		var step string
		step, path, more = cutStep(path)
		if step == "*" {
			if f.any == nil {
				f.any = new(field)
			}
			f = f.any
			continue
		}
		name, err := parseName(step)
		if err != nil {
			return err
		}
		if ignoreCase {
			name = caseless.Fold(name)
		}
		if f.named == nil {
			f.named = map[string]*field{}
		}
		if f.named[name] == nil {
			f.named[name] = new(field)
		}
		f = f.named[name]
	}
	f.remove = true
	return nil
}

// cutStep cuts at the first dot that has no backslash before it.
func cutStep(path string) (step, rest string, found bool) {
	for i := 0; i < len(path); i++ {
		switch path[i] {
		case '\\':
			i++
		case '.':
			return path[:i], path[i+1:], true
		}
	}
	return path, "", false
}

// parseName refuses the syntax of other tools, which would silently remove nothing.
func parseName(step string) (string, error) {
	if step == "" {
		return "", errors.New(`has an empty name; write \. for a dot inside a name`)
	}
	var name strings.Builder
	for i := 0; i < len(step); i++ {
		if step[i] == '\\' && i+1 < len(step) {
			i++
		} else if step == "$" || strings.IndexByte(`\*[],`, step[i]) >= 0 {
			return "", fmt.Errorf(`has a stray %c; write paths like accounts.*.balance with spaces between them, or \%[1]c if the name has one`, step[i])
		}
		name.WriteByte(step[i])
	}
	return name.String(), nil
}

// descend appends the fields that a member of that name leads to, unless one removes it.
func descend(next, fields []*field, name []byte) (_ []*field, remove bool) {
	for _, f := range fields {
		for _, child := range [...]*field{f.named[string(name)], f.any} {
			if child == nil {
				continue
			}
			if child.remove {
				return nil, true
			}
			next = append(next, child)
		}
	}
	return next, false
}
