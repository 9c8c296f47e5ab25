package policy

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/caddyauth/caddy-oauth/internal/caseless"
)

// index finds rules by path, in time that does not grow with their number.
type index struct {
	exact    *node
	caseless *node // the same as exact, unless some pattern has capitals
}

func newIndex(rules []*rule) index {
	exact := newTree(rules, false)
	if slices.ContainsFunc(rules, func(r *rule) bool { return r.pattern.capitals }) {
		return index{exact, newTree(rules, true)}
	}
	return index{exact, exact}
}

func (x index) hasCapitals() bool { return x.exact != x.caseless }

// find appends the places whose pattern matches, the most specific first.
func (x index) find(found []*place, r reading) []*place {
	if r.caseless {
		return x.caseless.find(found, r.path, true)
	}
	return x.exact.find(found, r.path, false)
}

// node is where the patterns that share their first segments part.
type node struct {
	literals  map[string]*node
	templates []template // the most specific first
	here      *place     // the patterns that end here
	below     *place     // those that end here in "/*"
}

type template struct {
	segment segment
	shape   string
	next    *node
}

func newTree(rules []*rule, ignoreCase bool) *node {
	root := new(node)
	for _, r := range rules {
		n := root
		for _, s := range r.pattern.segments {
			if ignoreCase {
				s = strings.Split(caseless.Fold(s.shape()), "/")
			}
			n = n.child(s)
		}
		end := &n.here
		if r.pattern.open {
			end = &n.below
		}
		if *end == nil {
			*end = &place{everywhere: n == root && r.pattern.open}
		}
		(*end).add(r)
	}
	return root
}

func (n *node) child(s segment) *node {
	if len(s) == 1 {
		if n.literals == nil {
			n.literals = map[string]*node{}
		}
		if n.literals[s[0]] == nil {
			n.literals[s[0]] = new(node)
		}
		return n.literals[s[0]]
	}
	shape := s.shape()
	i, found := slices.BinarySearchFunc(n.templates, shape, func(t template, shape string) int {
		longerFirst := utf8.RuneCountInString(shape) - utf8.RuneCountInString(t.shape)
		return cmp.Or(longerFirst, strings.Compare(t.shape, shape))
	})
	if !found {
		n.templates = slices.Insert(n.templates, i, template{s, shape, new(node)})
	}
	return n.templates[i].next
}

func (n *node) find(found []*place, path string, ignoreCase bool) []*place {
	if path != "" {
		text, rest := nextSegment(path)
		if next := n.literal(text, ignoreCase); next != nil {
			found = next.find(found, rest, ignoreCase)
		}
		for _, t := range n.templates {
			if _, ok := t.segment.match(text, ignoreCase, 0); ok {
				found = t.next.find(found, rest, ignoreCase)
			}
		}
	} else if n.here != nil {
		found = append(found, n.here)
	}
	if n.below != nil {
		found = append(found, n.below)
	}
	return found
}

func (n *node) literal(text string, ignoreCase bool) *node {
	if ignoreCase && len(n.literals) > 0 {
		return n.literals[string(caseless.Append(make([]byte, 0, 128), text))]
	}
	return n.literals[text]
}
