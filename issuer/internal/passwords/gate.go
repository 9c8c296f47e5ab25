package passwords

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// ErrBusy means that too many passwords are waiting to be hashed already.
var ErrBusy = errors.New("too many passwords are being checked at once")

const (
	memoryBudgetKiB = 128 * 1024
	maxWaiting      = 2048
)

var hashing = newGate(runtime.GOMAXPROCS(0), maxWaiting)

// A gate admits callers in order of arrival: no more than one for each core,
// and no more than fit the memory budget.
type gate struct {
	memory    *semaphore.Weighted
	coreShare int64 // the least that a caller takes of the budget
	present   atomic.Int64
	capacity  int64
}

func newGate(cores int, capacity int64) *gate {
	return &gate{
		memory:    semaphore.NewWeighted(memoryBudgetKiB),
		coreShare: memoryBudgetKiB / int64(cores),
		capacity:  capacity,
	}
}

func (g *gate) enter(ctx context.Context, memoryKiB int64) (leave func(), err error) {
	if g.present.Add(1) > g.capacity {
		g.present.Add(-1)
		return nil, ErrBusy
	}
	share := max(memoryKiB, g.coreShare)
	if err := g.memory.Acquire(ctx, share); err != nil {
		g.present.Add(-1)
		return nil, err
	}
	return func() {
		g.memory.Release(share)
		g.present.Add(-1)
	}, nil
}
