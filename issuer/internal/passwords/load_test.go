package passwords

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// slowHash takes its time on the clock of a synctest bubble.
type slowHash time.Duration

func (h slowHash) matches(string) bool { time.Sleep(time.Duration(h)); return false }
func (h slowHash) scheme() string      { return time.Duration(h).String() }
func (slowHash) memoryKiB() int64      { return 0 }

func TestFailuresTakeEquallyLong(t *testing.T) {
	forgetTimings(t)
	synctest.Test(t, func(t *testing.T) {
		timings = newTimetable()
		duration := func(hash, password string) time.Duration {
			start := time.Now()
			if _, _, err := Verify(t.Context(), hash, password); err != nil {
				t.Fatal(err)
			}
			return time.Since(start)
		}
		start := time.Now()
		for range 3 {
			timings.expect(slowHash(4 * time.Second))
		}
		if time.Since(start) != 0 {
			t.Error("expect blocked")
		}
		for _, c := range []struct {
			name, hash, password string
			want                 time.Duration
		}{
			{"an unknown user, while still measuring", "", "wrong", 5 * time.Second},
			{"an unknown user", "", "wrong", 5 * time.Second},
			{"a user with a quick hash", bcryptOfUU, "wrong", 5 * time.Second},
			{"an unknown user, two spellings", "", "a\u030a", 10 * time.Second},
			{"a known user, two spellings", bcryptOfUU, "a\u030a", 10 * time.Second},
			{"the right password", bcryptOfUU, "U*U", 0},
		} {
			if got := duration(c.hash, c.password); got != c.want {
				t.Errorf("%s took %v, want %v", c.name, got, c.want)
			}
		}
		start = time.Now()
		if err := timings.pad(t.Context(), 1, 4*time.Second); err != nil || time.Since(start) != time.Second {
			t.Errorf("the slow user was padded by %v, %v", time.Since(start), err)
		}
	})
}

func TestSchemesAreLearned(t *testing.T) {
	for name, meet := range map[string]func(){
		"from Expect":    func() { Expect("unreadable"); Expect(bcryptOfUU); <-timings.measured },
		"from a failure": func() { wantVerdict(t, bcryptOfUU, "wrong", false, false) },
		"from a success": func() { wantVerdict(t, bcryptOfUU, "U*U", true, true) },
	} {
		forgetTimings(t)
		if meet(); timings.byScheme["bcrypt 5"] <= 0 {
			t.Errorf("%s: learned %v", name, timings.byScheme)
		}
	}
}

func TestGate(t *testing.T) {
	for _, c := range []struct {
		name            string
		cores, admitted int
		memoryKiB       int64
	}{
		{"bound by cores", 2, 2, decoy.memoryKiB()},
		{"bound by memory", 64, 6, decoy.memoryKiB()},
		{"the largest hash", 64, 1, memoryBudgetKiB},
		{"no memory to speak of", 3, 3, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newGate(c.cores, 500)
			inside, finish := make(chan struct{}, 500), make(chan struct{})
			var callers sync.WaitGroup
			for range 500 {
				callers.Go(func() {
					leave, err := g.enter(t.Context(), c.memoryKiB)
					if err != nil {
						t.Error(err)
						return
					}
					defer leave()
					inside <- struct{}{}
					<-finish
				})
			}
			synctest.Wait()
			if len(inside) != c.admitted {
				t.Errorf("%s: admitted %d, want %d", c.name, len(inside), c.admitted)
			}
			if _, err := g.enter(t.Context(), 0); !errors.Is(err, ErrBusy) {
				t.Errorf("%s: a full gate answered %v", c.name, err)
			}
			close(finish)
			callers.Wait()
			gone, cancel := context.WithCancel(t.Context())
			cancel()
			if _, err := g.enter(gone, 0); err == nil || g.present.Load() != 0 {
				t.Errorf("%s: %d places are still taken, %v", c.name, g.present.Load(), err)
			}
		})
	}
}

// BenchmarkFlood reports the memory that 500 logins at once take from the system.
func BenchmarkFlood(b *testing.B) {
	hash, err := Hash(b.Context(), "password")
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		var logins sync.WaitGroup
		for range 500 {
			logins.Go(func() {
				if ok, _, err := Verify(b.Context(), hash, "password"); !ok {
					b.Error("a login failed:", err)
				}
			})
		}
		logins.Wait()
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.Sys)/(1<<20), "peak-MiB")
}
