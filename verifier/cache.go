package verifier

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/klauspost/compress/s2"
)

const defaultCacheSize = 64 << 20

// promotionOdds lets a token in heavy use soon become recent again, while a
// crowd of seldom used ones does not churn that level.
const promotionOdds = 32

// What things take on the heap, in bytes. A test holds them to the truth.
const (
	recordCost  = 416       // a record, with its share of ristretto's tables once evictions have left holes in them
	refusalCost = 512       // the most that a refusal's text takes
	recentCost  = 512       // a Principal and its slot in the map, before claims
	queueCost   = 256 << 10 // ristretto's queue of writes
	claimCost   = 96        // a decoded name and value, before their text
)

// finding is what has been learned about a token.
type finding struct {
	trust     *Trust
	until     int64      // Unix milliseconds
	principal *Principal // for a good token
	refusal   error      // for a bad one

	keys  *KeySet // for a JWT: the set when its signature was checked
	key   *Key    // for any JWT, so that revoking the key reaches it
	reply string  // for an introspected token: its claims as JSON
}

// stillHolds reports whether the finding may be reused. When the key set has
// changed it may not, so a key that leaves takes its tokens with it.
func (f *finding) stillHolds(ctx context.Context) bool {
	if time.Now().UnixMilli() >= f.until {
		return false
	}
	if f.keys == nil {
		return true
	}
	current, err := f.trust.Source.Keys(ctx)
	return err == nil && current == f.keys
}

// record is a finding without its Principal, which can be made again from the
// reply, which is compressed here, or from the JWT that the request brings.
type record struct {
	digest [sha256.Size]byte
	finding
}

// cache remembers findings on two levels. Recent tokens have their Principal
// ready, and cost one map lookup. All tokens have a small record, which spares
// the signature check or the call to the issuer.
type cache struct {
	recentLimit, recordsLimit int64

	mu         sync.RWMutex
	recent     map[string]finding
	recentSize int64
	records    *ristretto.Cache[uint64, *record] // made on first use, as it starts goroutines
	// sample is made of the first reply. The others are so much like it that
	// little more than their IDs is left to store.
	sample *s2.Dict
	closed bool
}

func newCache(size int64) *cache {
	// An eighth for recent tokens, and a thirty-second for ristretto's counters.
	return &cache{recentLimit: size / 8, recordsLimit: size - size/8 - size/32 - queueCost, recent: map[string]finding{}}
}

func (c *cache) get(token string) (finding, bool) {
	c.mu.RLock()
	found, hit := c.recent[token]
	if hit {
		c.mu.RUnlock()
		return found, true
	}
	digest := sha256.Sum256([]byte(token))
	kept, hit := c.records.Get(binary.LittleEndian.Uint64(digest[:]))
	sample := c.sample
	c.mu.RUnlock()
	if !hit || kept.digest != digest {
		return finding{}, false
	}
	found = kept.finding
	if found.refusal == nil {
		claims, err := found.expand(token, sample)
		if err != nil {
			return finding{}, false
		}
		found.principal = found.trust.principal(claims, found.key)
	}
	if rand.IntN(promotionOdds) == 0 { //nolint:gosec // Nothing rests on it but speed.
		c.mu.Lock()
		defer c.mu.Unlock()
		c.addRecent(token, found)
	}
	return found, true
}

// expand returns the claims of a finding that was a record.
func (f *finding) expand(token string, sample *s2.Dict) (Claims, error) {
	if f.reply == "" {
		return decodeClaims(payloadOf(token))
	}
	reply, err := sample.Decode(nil, []byte(f.reply))
	if err != nil {
		return nil, err
	}
	f.reply = string(reply)
	return decodeClaims(f.reply)
}

// compress needs c.mu held.
func (c *cache) compress(reply string) string {
	if reply == "" {
		return ""
	}
	if c.sample == nil {
		c.sample = s2.MakeDict([]byte(reply+strings.Repeat(" ", s2.MinDictSize)), nil)
	}
	return string(c.sample.Encode(nil, []byte(reply)))
}

func (c *cache) put(token string, found finding) {
	kept := &record{digest: sha256.Sum256([]byte(token)), finding: found}
	kept.principal = nil
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	c.addRecent(token, found)
	kept.reply = c.compress(found.reply)
	if c.records == nil {
		// It fails only for a size of next to nothing; a nil cache holds nothing.
		c.records, _ = ristretto.NewCache(&ristretto.Config[uint64, *record]{
			MaxCost: c.recordsLimit, NumCounters: c.recordsLimit / 256, BufferItems: 64, IgnoreInternalCost: true,
		})
	}
	if lifetime := time.Until(time.UnixMilli(found.until)); lifetime > 0 {
		c.records.SetWithTTL(binary.LittleEndian.Uint64(kept.digest[:]), kept, recordCost+kept.textSize(), coarsen(lifetime))
	}
}

// coarsen rounds the moment at which a record is freed up, by a quarter of its
// life at most. ristretto keeps a table for each few seconds in which records
// expire, and evictions never shrink it, so those moments must be few.
func coarsen(lifetime time.Duration) time.Duration {
	step := time.Duration(1) << max(bits.Len64(uint64(lifetime))-3, 0) //nolint:gosec // It is positive.
	return time.Until(time.Now().Add(lifetime + step).Truncate(step))
}

// addRecent starts afresh when the level is full: what is in use comes back
// from its record in microseconds. The caller holds c.mu.
func (c *cache) addRecent(token string, found finding) {
	size := recentCost + 2*int64(len(token)) + 2*found.textSize()
	if found.principal != nil {
		size += claimCost * countValues(map[string]any(found.principal.Claims))
	}
	if c.closed || size > c.recentLimit {
		return
	}
	if c.recentSize += size; c.recentSize > c.recentLimit {
		clear(c.recent)
		c.recentSize = size
	}
	// The clone lets go of the header or URL that the token was cut from.
	c.recent[strings.Clone(token)] = found
}

func (f *finding) textSize() int64 {
	if f.refusal != nil && f.refusal != error(errInactive) {
		return refusalCost
	}
	return int64(len(f.reply))
}

func countValues(value any) int64 {
	count := int64(1)
	switch value := value.(type) {
	case map[string]any:
		for _, inner := range value {
			count += countValues(inner)
		}
	case []any:
		count += int64(len(value))
	}
	return count
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.records.Close()
	c.closed, c.records, c.recent = true, nil, nil
}
