package policy

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"
)

const (
	maxIDLength = 256
	// maxRecent is how many added rules are indexed apart from the others, so
	// that adding one to a large set seldom indexes all of it again.
	maxRecent = 256
)

var setName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// CheckSetName refuses a name that would not fit in a URL and a scope.
func CheckSetName(name string) error {
	if !setName.MatchString(name) {
		return fmt.Errorf("rule set name %q must be 1 to 64 letters, digits, dots, dashes or underscores", name)
	}
	return nil
}

// RuleSet is a set of allow and deny rules that may change while tables use it.
// A change applies whole, before its method returns, and no decision waits for
// it. The zero value is an empty set.
type RuleSet struct {
	indexes atomic.Pointer[setIndexes]

	mu     sync.Mutex // for writers
	rules  map[string]*rule
	recent []*rule
}

// setIndexes holds the settled rules and the recent ones.
type setIndexes [2]index

// Batch is a list of rules that are known to be valid for a set.
type Batch struct{ rules []*rule }

// NewBatch checks rules for a set. Its error names the first that is wrong.
// The caller must not change the rules' lists afterwards.
func NewBatch(rules []Rule) (Batch, error) {
	batch := Batch{make([]*rule, len(rules))}
	seen := make(map[string]bool, len(rules))
	for i, written := range rules {
		if written.ID == "" || len(written.ID) > maxIDLength || strings.ContainsFunc(written.ID, unicode.IsControl) {
			return Batch{}, fmt.Errorf("rule number %d needs an id of 1 to %d bytes, without control characters", i+1, maxIDLength)
		}
		var err error
		switch {
		case seen[written.ID]:
			err = errors.New("its id is used twice")
		case written.Effect != Allow && written.Effect != Deny:
			err = fmt.Errorf("effect must be allow or deny, not %q", written.Effect)
		default:
			batch.rules[i], err = written.compile()
		}
		if err != nil {
			return Batch{}, fmt.Errorf("rule %q: %w", written.ID, err)
		}
		seen[written.ID] = true
	}
	return batch, nil
}

// Put adds the batch's rules, each in place of any with its ID.
func (s *RuleSet) Put(batch Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.rules)
	s.store(batch)
	onlyAdded := len(s.rules) == before+len(batch.rules)
	if old := s.indexes.Load(); old != nil && onlyAdded && len(s.recent)+len(batch.rules) <= maxRecent {
		s.recent = append(s.recent, batch.rules...)
		s.indexes.Store(&setIndexes{old[0], newIndex(s.recent)})
		return
	}
	s.settle()
}

// Replace makes the batch's rules the only ones.
func (s *RuleSet) Replace(batch Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rules = nil
	s.store(batch)
	s.settle()
}

// Remove removes the rules with these IDs, and reports whether there was any.
func (s *RuleSet) Remove(ids ...string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.rules)
	for _, id := range ids {
		delete(s.rules, id)
	}
	if len(s.rules) == before {
		return false
	}
	s.settle()
	return true
}

// Rules returns the rules in the order of their IDs.
func (s *RuleSet) Rules() []Rule {
	s.mu.Lock()
	defer s.mu.Unlock()
	rules := make([]Rule, 0, len(s.rules))
	for _, r := range s.sorted() {
		rules = append(rules, *r.source)
	}
	return rules
}

func (s *RuleSet) store(batch Batch) {
	if s.rules == nil {
		s.rules = make(map[string]*rule, len(batch.rules))
	}
	for _, r := range batch.rules {
		s.rules[r.source.ID] = r
	}
}

func (s *RuleSet) sorted() []*rule {
	return slices.SortedFunc(maps.Values(s.rules), func(a, b *rule) int { return strings.Compare(a.source.ID, b.source.ID) })
}

func (s *RuleSet) settle() {
	s.recent = nil
	s.indexes.Store(&setIndexes{newIndex(s.sorted()), newIndex(nil)})
}

func (s *RuleSet) hasCapitals() bool {
	indexes := s.indexes.Load()
	return indexes != nil && (indexes[0].hasCapitals() || indexes[1].hasCapitals())
}

// decide stands in for the condition of the rule that refers to the set.
// Grants add up here, however specific their paths.
func (s *RuleSet) decide(e *evaluation, reference *Rule) Decision {
	if e.Trace != nil {
		e.notef("%s: trying the set's rules for this path", reference.Name())
	}
	outer := len(e.places)
	if indexes := s.indexes.Load(); indexes != nil {
		e.places = indexes[1].find(indexes[0].find(e.places, e.reading), e.reading)
	}
	places := e.places[outer:]
	e.places = e.places[:outer]

	if denial, denied := e.deny(places); denied {
		return denial
	}
	var nearest Decision
	for _, p := range places {
		for _, method := range [...]string{e.method, anyMethod} {
			e.tryAlternatives(p.grants.get(method), &nearest)
		}
	}
	if nearest.Rule == nil {
		nearest.Rule = reference
	}
	return nearest
}
