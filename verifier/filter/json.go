package filter

import (
	"bytes"
	"encoding/json"
	"slices"
	"unicode/utf8"

	"github.com/caddyauth/caddy-oauth/internal/caseless"
	"github.com/caddyauth/caddy-oauth/internal/jsonbody"
)

// removeFields returns a JSON text without the fields.
func removeFields(text []byte, fields []*field, ignoreCase bool) ([]byte, error) {
	text = jsonbody.TrimMark(text)
	if !utf8.Valid(text) || !json.Valid(text) {
		return nil, jsonbody.ErrInvalid
	}
	c := copier{in: text, out: make([]byte, 0, len(text)), ignoreCase: ignoreCase}
	c.copySpace()
	c.copyValue(fields, 0)
	c.copySpace()
	if c.tooDeep {
		return nil, jsonbody.ErrTooDeep
	}
	return c.out, nil
}

// removeFromLines is removeFields for a JSON text on each line.
func removeFromLines(text []byte, fields []*field) (out []byte, err error) {
	for line := range bytes.Lines(text) {
		if len(bytes.TrimSpace(line)) > 0 {
			if line, err = removeFields(line, fields, false); err != nil {
				return nil, err
			}
		}
		out = append(out, line...)
	}
	return out, nil
}

// copier copies JSON that is known to be valid. Decoding and encoding it again
// would round numbers and reorder keys.
type copier struct {
	in, out    []byte // in is what is left
	ignoreCase bool
	tooDeep    bool
}

func (c *copier) copy(n int) []byte {
	copied := c.in[:n]
	c.out, c.in = append(c.out, copied...), c.in[n:]
	return copied
}

func (c *copier) copySpace() {
	n := 0
	for n < len(c.in) && c.in[n] <= ' ' {
		n++
	}
	c.copy(n)
}

func (c *copier) copyString() []byte {
	n := 1
	for ; c.in[n] != '"'; n++ {
		if c.in[n] == '\\' {
			n++
		}
	}
	return c.copy(n + 1)
}

func (c *copier) copyValue(fields []*field, depth int) {
	switch c.in[0] {
	case '{', '[':
		c.copyContainer(fields, depth+1)
	case '"':
		c.copyString()
	default:
		n := 1
		for n < len(c.in) && c.in[n] > ' ' && c.in[n] != ',' && c.in[n] != ']' && c.in[n] != '}' {
			n++
		}
		c.copy(n)
	}
}

// copyContainer copies each entry, and then takes back those to be removed.
func (c *copier) copyContainer(fields []*field, depth int) {
	c.tooDeep = c.tooDeep || depth > jsonbody.MaxDepth
	isObject := c.copy(1)[0] == '{'
	var inner []*field
	var remove bool
	if !isObject {
		inner, remove = enterArray(fields)
	}
	for kept := false; ; {
		start := len(c.out)
		c.copySpace()
		switch c.in[0] {
		case '}', ']':
			c.copy(1)
			return
		case ',':
			if c.copy(1); !kept {
				c.out = c.out[:start]
			}
			c.copySpace()
		}
		if isObject {
			inner, remove = descend(inner[:0], fields, c.copyName(len(fields) > 0))
		}
		if c.copyValue(inner, depth); remove {
			c.out = c.out[:start]
		} else {
			kept = true
		}
	}
}

// copyName copies up to a member's value, and decodes its name if that is needed.
func (c *copier) copyName(needed bool) []byte {
	quoted := c.copyString()
	c.copySpace()
	c.copy(len(":"))
	c.copySpace()
	name := quoted[1 : len(quoted)-1]
	if needed && bytes.IndexByte(name, '\\') >= 0 {
		var decoded string
		_ = json.Unmarshal(quoted, &decoded) // the whole text is valid
		name = []byte(decoded)
	}
	if needed && c.ignoreCase {
		name = caseless.Append(nil, string(name))
	}
	return name
}

// enterArray returns the fields that apply to an array's elements. A path goes
// through an array as if it were not there, and a * may also stand for the element.
func enterArray(fields []*field) (inner []*field, remove bool) {
	inner = slices.Clip(fields)
	for _, f := range fields {
		if f.any == nil || slices.Contains(inner, f.any) {
			continue
		}
		if f.any.remove {
			return nil, true
		}
		inner = append(inner, f.any)
	}
	return inner, false
}
