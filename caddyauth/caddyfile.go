package caddyauth

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddyauth/caddy-oauth/internal/duration"
)

// many is the upper bound of a list of arguments that has none.
const many = math.MaxInt

// line is one line of a Caddyfile, with the block that it opens. A directive is
// read into lines and then parsed by a table:
//
//	l := readDirective(h.Dispenser)
//	err := l.parseBlock(options{"leeway": setDuration(&c.Leeway), "audience": addList(&c.Audience)})
type line struct {
	name  string
	args  []string
	block []line
	token caddyfile.Token
}

// option parses one line of a block.
type option func(line) error

// options are the lines that a block may hold, by name.
type options map[string]option

// readDirective reads all that a dispenser holds, wherever its cursor is.
func readDirective(d *caddyfile.Dispenser) line {
	d.Reset()
	d.Next()
	return readLine(d)
}

// readLine reads the line whose first token the dispenser is at.
func readLine(d *caddyfile.Dispenser) line {
	l := line{name: d.Val(), token: d.Token()}
	l.args = d.RemainingArgs()
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		l.block = append(l.block, readLine(d))
	}
	return l
}

// position returns "file:line".
func (l line) position() string {
	return fmt.Sprintf("%s:%d", l.token.File, l.token.Line)
}

// wrap adds the file and line to an error, and leaves nil as it is.
func (l line) wrap(err error) error {
	if err == nil {
		return nil
	}
	d := caddyfile.NewDispenser([]caddyfile.Token{l.token})
	d.Next()
	return d.WrapErr(err)
}

func (l line) errorf(format string, args ...any) error {
	return l.wrap(fmt.Errorf(format, args...))
}

// wantArgs checks the number of arguments. Usage shows them, as in "<id> [<secret>]".
func (l line) wantArgs(least, most int, usage string) error {
	usage = strings.TrimSpace(l.name + " " + usage)
	switch {
	case len(l.args) < least:
		return l.errorf("%s lacks an argument; write: %s", l.name, usage)
	case len(l.args) > most:
		return l.errorf("%s has too many arguments (text with spaces needs quotes); write: %s", l.name, usage)
	case slices.Contains(l.args, ""):
		return l.errorf("%s has an empty argument; write: %s", l.name, usage)
	}
	return nil
}

// wantLeaf is wantArgs for a line that takes no block.
func (l line) wantLeaf(least, most int, usage string) error {
	if len(l.block) > 0 {
		return l.errorf("%s takes no block", l.name)
	}
	return l.wantArgs(least, most, usage)
}

// parseBlock hands each line of the block to its option.
func (l line) parseBlock(known options) error {
	for _, inner := range l.block {
		parse, found := known[inner.name]
		if !found {
			return inner.errorf("%s has no option %q; %s", l.name, inner.name, suggest(inner.name, slices.Sorted(maps.Keys(known))))
		}
		if err := parse(inner); err != nil {
			return err
		}
	}
	return nil
}

// setValue is an option with one argument, which may be given once.
func setValue[T comparable](target *T, usage string, parse func(string) (T, error)) option {
	return func(l line) error {
		if err := l.wantLeaf(1, 1, usage); err != nil {
			return err
		}
		var unset T
		if *target != unset {
			return l.errorf("%s is given twice; remove one", l.name)
		}
		value, err := parse(l.args[0])
		if err != nil {
			return l.errorf("%s: %w", l.name, err)
		}
		*target = value
		return nil
	}
}

func setText(target *string) option {
	return setValue(target, "<value>", func(text string) (string, error) { return text, nil })
}

// setSecret is setText for a value that Provision passes to resolveSecret.
func setSecret(target *string) option {
	return func(l line) (err error) {
		if err = setText(target)(l); err == nil {
			*target, err = l.secret(*target)
		}
		return err
	}
}

func setChoice[T ~string](target *T, choices ...T) option {
	return setValue(target, "<value>", func(text string) (T, error) { return choose(text, choices...) })
}

// setDuration refuses zero, which the JSON config would take for the default.
func setDuration(target *duration.Duration) option {
	return setValue(target, "<duration>", func(text string) (duration.Duration, error) {
		length, err := duration.Parse(text)
		if err == nil && length == 0 {
			err = fmt.Errorf("%s is no time at all; leave the line out for the default", text)
		}
		return length, err
	})
}

// setOptionalDuration is for an option whose zero differs from its default.
func setOptionalDuration(target **duration.Duration) option {
	return setValue(target, "<duration>", func(text string) (*duration.Duration, error) {
		length, err := duration.Parse(text)
		return &length, err
	})
}

func setFlag(target *bool) option {
	return func(l line) error {
		*target = true
		return l.wantLeaf(0, 0, "")
	}
}

// addList is an option with one or more arguments, whose lines add up.
func addList(target *[]string) option {
	return func(l line) error {
		*target = append(*target, l.args...)
		return l.wantLeaf(1, many, "<value>…")
	}
}

// setFrom is an option with a parser of its own, which may be given once.
func setFrom[T comparable](target *T, parse func(line) (T, error)) option {
	return func(l line) (err error) {
		var unset T
		if *target != unset {
			return l.errorf("%s is given twice; remove one", l.name)
		}
		*target, err = parse(l)
		return err
	}
}

// addFrom is an option with a parser of its own, each of whose lines adds an item.
func addFrom[T any](target *[]T, parse func(line) (T, error)) option {
	return func(l line) error {
		item, err := parse(l)
		*target = append(*target, item)
		return err
	}
}
