package store

import (
	"crypto/sha256"
	"database/sql/driver"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// Hash is the form in which a token, code or cookie is stored.
func Hash(token string) string {
	sum := sha256.Sum256([]byte(token))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Storable reports whether both databases take text as it is. PostgreSQL
// answers NUL and invalid UTF-8 with an error, which would look like an outage.
func Storable(text string) bool {
	return utf8.ValidString(text) && !strings.Contains(text, "\x00")
}

// portable turns a bool into 0 or 1, as SQLite does and PostgreSQL does not.
func portable(args []any) []any {
	args = slices.Clone(args)
	for i, arg := range args {
		switch arg {
		case false:
			args[i] = int64(0)
		case true:
			args[i] = int64(1)
		}
	}
	return args
}

// JSONColumn keeps a value as JSON text.
type JSONColumn[T any] struct{ value *T }

// JSON is both a query argument and a Scan destination.
func JSON[T any](value *T) JSONColumn[T] { return JSONColumn[T]{value} }

// Value implements driver.Valuer.
func (c JSONColumn[T]) Value() (driver.Value, error) {
	text, err := json.Marshal(c.value)
	return string(text), err
}

// Scan implements sql.Scanner.
func (c JSONColumn[T]) Scan(source any) error {
	text, ok := source.(string)
	if !ok {
		return fmt.Errorf("want JSON text, got %T", source)
	}
	return json.Unmarshal([]byte(text), c.value)
}

// TimeColumn keeps a time as Unix milliseconds, and the zero time as NULL.
type TimeColumn struct{ value *time.Time }

// Time is both a query argument and a Scan destination.
func Time(value *time.Time) TimeColumn { return TimeColumn{value} }

// Value implements driver.Valuer.
func (c TimeColumn) Value() (driver.Value, error) {
	if c.value.IsZero() {
		return nil, nil //nolint:nilnil // This is how a Valuer says NULL.
	}
	return c.value.UnixMilli(), nil
}

// Scan implements sql.Scanner.
func (c TimeColumn) Scan(source any) error {
	switch source := source.(type) {
	case nil:
		*c.value = time.Time{}
	case int64:
		*c.value = time.UnixMilli(source).UTC()
	default:
		return fmt.Errorf("want a time, got %T", source)
	}
	return nil
}

// Flag is how a boolean is written. It scans back into a bool.
func Flag(set bool) int64 {
	if set {
		return 1
	}
	return 0
}
