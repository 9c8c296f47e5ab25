package verifier

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"
)

// Claims is a token's JSON payload, decoded loosely: values are string, bool,
// json.Number, nil, []any or map[string]any.
type Claims map[string]any

// Lookup finds a claim by its dotted path. Names may hold dots themselves, so
// at each level the whole remaining path is tried first.
func (c Claims) Lookup(path string) (any, bool) {
	if value, ok := c[path]; ok {
		return value, true
	}
	for end := len(path) - 1; end > 0; end-- {
		if path[end] != '.' {
			continue
		}
		if inner, ok := c[path[:end]].(map[string]any); ok {
			if value, ok := Claims(inner).Lookup(path[end+1:]); ok {
				return value, true
			}
		}
	}
	return nil, false
}

// Text returns the claim at path if it is a string, number or boolean.
func (c Claims) Text(path string) string {
	value, _ := c.Lookup(path)
	text, _ := scalarText(value)
	return text
}

// Strings returns the claim at path as a list: one value, the values of an
// array, or the sorted keys of an object.
func (c Claims) Strings(path string) []string {
	value, _ := c.Lookup(path)
	switch value := value.(type) {
	case []any:
		list := make([]string, 0, len(value))
		for _, item := range value {
			if text, ok := scalarText(item); ok {
				list = append(list, text)
			}
		}
		return list
	case map[string]any:
		return slices.Sorted(maps.Keys(value))
	}
	if text, ok := scalarText(value); ok {
		return []string{text}
	}
	return nil
}

func scalarText(value any) (string, bool) {
	switch value := value.(type) {
	case string:
		return value, true
	case json.Number:
		return value.String(), true
	case bool:
		return strconv.FormatBool(value), true
	}
	return "", false
}

// Time returns a claim that holds seconds since 1970, also as a string.
func (c Claims) Time(path string) (time.Time, bool) {
	seconds, err := strconv.ParseFloat(c.Text(path), 64)
	if err != nil || math.IsNaN(seconds) || math.IsInf(seconds, 0) {
		return time.Time{}, false
	}
	const year9999 = 253402300799
	return time.Unix(int64(min(max(seconds, 0), year9999)), 0), true
}

// GroupsLeftOut reports whether the issuer sent a link in place of the groups,
// as Entra ID does for a user in more than 200.
func (c Claims) GroupsLeftOut() bool {
	_, linked := c.Lookup("_claim_names.groups")
	return linked
}

// firstText returns the first of the claims that is not empty.
func (c Claims) firstText(paths ...string) string {
	for _, path := range paths {
		if text := c.Text(path); text != "" {
			return text
		}
	}
	return ""
}
