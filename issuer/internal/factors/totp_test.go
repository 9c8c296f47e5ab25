package factors

import (
	"encoding/base32"
	"testing"
	"time"
)

func TestRFC6238Vectors(t *testing.T) {
	secret := base32.StdEncoding.EncodeToString([]byte("12345678901234567890"))
	// Appendix B gives eight digits, of which a six-digit code is the last six.
	for at, digits := range map[int64]string{
		59: "94287082", 1111111109: "07081804", 1111111111: "14050471",
		1234567890: "89005924", 2000000000: "69279037", 20000000000: "65353130",
	} {
		for offset, want := range map[int64]bool{0: true, -period: true, period: true, 2 * period: false} {
			step, ok := stepOf(secret, digits[2:], time.Unix(at+offset, 0))
			if ok != want || ok && step != at/period {
				t.Errorf("at %d%+d: step %d, %v", at, offset, step, ok)
			}
		}
	}
}
