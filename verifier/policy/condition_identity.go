package policy

import (
	"cmp"
	"errors"
	"slices"
	"strings"
)

// attribute is something that a token says of its user.
type attribute struct {
	name string
	// read returns one value or many, so that neither needs an allocation.
	// An empty one is no value.
	read      func(*evaluation) (one string, many []string)
	lowercase bool
}

var (
	subjectAttribute = &attribute{name: "subject", read: func(e *evaluation) (string, []string) { return e.User.Subject, nil }}
	clientAttribute  = &attribute{name: "client", read: func(e *evaluation) (string, []string) { return e.User.Client, nil }}
	issuerAttribute  = &attribute{name: "issuer", read: func(e *evaluation) (string, []string) { return e.User.Issuer, nil }}
	roleAttribute    = &attribute{name: "role", read: func(e *evaluation) (string, []string) { return "", e.User.Roles }}
	groupAttribute   = &attribute{name: "group", read: func(e *evaluation) (string, []string) { return "", e.User.Groups }}
	callerAttribute  = &attribute{name: "caller", read: readCaller}
	emailAttribute   = &attribute{name: "email", read: readEmail, lowercase: true}
	amrAttribute     = &attribute{name: "amr", read: readMethods}
)

var errGroupsWithheld = errors.New("the issuer left the user's groups out of the token")

// isWithheld reports whether the token has values that we cannot see, so that
// a deny rule on them cannot be ruled out.
func (a *attribute) isWithheld(e *evaluation) bool {
	return a == groupAttribute && e.User != nil && len(e.User.Groups) == 0 && e.User.Claims.GroupsLeftOut()
}

func readCaller(e *evaluation) (string, []string) {
	if e.Caller == nil {
		return "", nil
	}
	return cmp.Or(e.Caller.Client, e.Caller.Subject), nil
}

func readEmail(e *evaluation) (string, []string) {
	if !e.trustEmail && !strings.EqualFold(e.User.Claims.Text("email_verified"), "true") {
		return "", nil
	}
	return lowerASCII(e.User.Claims.Text("email")), nil
}

// lowerASCII leaves other scripts alone, or the Kelvin sign would pass for a k.
func lowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}

func readMethods(e *evaluation) (string, []string) {
	methods := e.User.Claims.Strings("amr")
	items, _ := e.User.Claims["amr"].([]any)
	for _, item := range items {
		object, _ := item.(map[string]any) // as Supabase has them
		if method, ok := object["method"].(string); ok {
			methods = append(methods, method)
		}
	}
	return "", methods
}

// valueTest holds when some value of an attribute matches.
type valueTest struct {
	attribute *attribute
	values    values
}

func (c *Condition) addValues(a *attribute, written []string) error {
	if written == nil {
		return nil
	}
	wanted, err := c.parseValues(a.name, written, a.lowercase)
	if err != nil {
		return err
	}
	t := &valueTest{a, wanted}
	if c.key == nil && wanted.areLiteral() {
		c.key = t
	}
	c.addIdentityTest(describe(a.name, written), t.holds)
	return nil
}

func (t *valueTest) holds(e *evaluation) (bool, error) {
	if t.attribute.isWithheld(e) {
		return false, errGroupsWithheld
	}
	one, many := t.attribute.read(e)
	return one != "" && t.values.match(e, one) ||
		slices.ContainsFunc(many, func(held string) bool { return held != "" && t.values.match(e, held) }), nil
}

func (c *Condition) addClaim(path string, written []string) error {
	if path == "" || written == nil {
		return errors.New("claim needs a claim path and at least one value")
	}
	return c.addValues(&attribute{name: "claim " + path, read: func(e *evaluation) (string, []string) {
		if text := e.User.Claims.Text(path); text != "" {
			return text, nil
		}
		return "", e.User.Claims.Strings(path)
	}}, written)
}

func (c *Condition) addACR(wanted string) {
	if wanted == "" {
		return
	}
	prefix, level := splitLevel(wanted)
	c.addIdentityTest("acr "+wanted, func(e *evaluation) (bool, error) {
		held := e.User.Claims.Text("acr")
		heldPrefix, heldLevel := splitLevel(held)
		return held == wanted || level != "" && heldLevel != "" && heldPrefix == prefix && compareNumbers(heldLevel, level) >= 0, nil
	})
}

func splitLevel(acr string) (prefix, digits string) {
	prefix = strings.TrimRight(acr, "0123456789")
	return prefix, acr[len(prefix):]
}

// compareNumbers compares runs of digits, which cannot overflow.
func compareNumbers(a, b string) int {
	a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
	return cmp.Or(len(a)-len(b), strings.Compare(a, b))
}
