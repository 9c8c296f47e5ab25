package duration

import (
	"encoding/json"
	"testing"
	"time"
)

func TestJSONForms(t *testing.T) {
	for text, want := range map[string]time.Duration{
		`"90s"`: 90 * time.Second, `"30d"`: 30 * Day, `"1d12h"`: 36 * time.Hour, `"0.5d"`: 12 * time.Hour, `"0"`: 0, `1500`: 1500,
	} {
		var got Duration
		if err := json.Unmarshal([]byte(text), &got); err != nil || time.Duration(got) != want {
			t.Errorf("%s = %v, %v; want %v", text, time.Duration(got), err, want)
		}
	}
}

func TestRefusesWhatIsNoLength(t *testing.T) {
	for _, text := range []string{"", "d", "10", "-1s", "-1d", "1d-1h", "NaNd", "Infd", "999999d", "soon"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%q) = %v, want an error", text, got)
		}
	}
}
