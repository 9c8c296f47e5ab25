package passwords

import (
	"context"
	"sync"
	"time"
)

var timings = newTimetable()

// A timetable knows how long each scheme in use takes, so that the duration of
// a failure does not tell whether a user exists, or which hash they have.
type timetable struct {
	mu       sync.Mutex
	byScheme map[string]time.Duration
	// measured is closed once every scheme that was announced has its time.
	measured chan struct{}
}

func newTimetable() *timetable {
	t := &timetable{byScheme: map[string]time.Duration{}, measured: make(chan struct{})}
	close(t.measured)
	return t
}

// expect measures a new scheme in the background, after those announced earlier.
func (t *timetable) expect(h storedHash) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, seen := t.byScheme[h.scheme()]; seen {
		return
	}
	t.byScheme[h.scheme()] = 0
	earlier, done := t.measured, make(chan struct{})
	t.measured = done
	go func() {
		defer close(done)
		<-earlier
		// If the gate is full, the scheme's first use gives its time instead.
		_, _, _ = compare(context.Background(), h, "a wrong password")
	}()
}

// record keeps a moving average, which follows the load on the machine.
func (t *timetable) record(scheme string, took time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if before := t.byScheme[scheme]; before > 0 {
		took = (3*before + took) / 4
	}
	t.byScheme[scheme] = took
}

// failureTime is the slowest scheme's time and a quarter more, so that its own
// failures are padded too, and their jitter is hidden.
func (t *timetable) failureTime() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	var slowest time.Duration
	for _, took := range t.byScheme {
		slowest = max(slowest, took)
	}
	return slowest + slowest/4
}

// pad waits out the rest of the time that so many failed checks must take. It
// sleeps outside the gate: otherwise a few made-up names a second would keep
// everyone from signing in wherever one user has a slow hash.
func (t *timetable) pad(ctx context.Context, checks int, spent time.Duration) error {
	start := time.Now().Add(-spent)
	t.mu.Lock()
	measured := t.measured
	t.mu.Unlock()
	select {
	case <-measured:
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case <-time.After(time.Duration(checks)*t.failureTime() - time.Since(start)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
