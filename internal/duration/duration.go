// Package duration reads lengths of time as people write them in a config.
package duration

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Day is the unit "d": always 24 hours, whatever the calendar does.
const Day = 24 * time.Hour

// Duration is a time.Duration whose JSON form is Caddy's: a number of
// nanoseconds, or a string such as "90s" or "30d".
type Duration time.Duration

// Parse reads Go's duration syntax, optionally led by days, as in "1d12h".
// It refuses negative lengths.
func Parse(text string) (Duration, error) {
	invalid := fmt.Errorf("%q is not a duration; write it like 30s, 10m, 12h or 30d", text)
	var total float64
	rest := text
	if days, after, found := strings.Cut(text, "d"); found {
		count, err := strconv.ParseFloat(days, 64)
		if err != nil || count < 0 || math.IsNaN(count) {
			return 0, invalid
		}
		total, rest = count*float64(Day), after
	}
	var remainder time.Duration
	if rest != "" || text == "" {
		var err error
		if remainder, err = time.ParseDuration(rest); err != nil || remainder < 0 {
			return 0, invalid
		}
	}
	if total+float64(remainder) >= math.MaxInt64 {
		return 0, invalid
	}
	return Duration(total) + Duration(remainder), nil
}

// Or returns the duration, or fallback when it is zero.
func (d Duration) Or(fallback time.Duration) time.Duration {
	if d == 0 {
		return fallback
	}
	return time.Duration(d)
}

// UnmarshalJSON implements json.Unmarshaler.
func (d *Duration) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		text = string(data) + "ns"
	}
	parsed, err := Parse(text)
	*d = parsed
	return err
}
