package login

import "sync"

// cache holds the sessions in use. The database is the truth, and tells of
// those that end, on whichever node.
type cache struct {
	limit int64

	mu      sync.RWMutex
	entries map[sessionID]entry
	size    int64
	// endings counts the calls of forget. A session that was read before one of
	// them may be what it meant, and is not let in.
	endings uint64
}

type entry struct {
	session *Session
	size    int64
}

func newCache(limit int64) *cache { return &cache{limit: limit, entries: map[sessionID]entry{}} }

func (c *cache) get(id sessionID) *Session {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.entries[id].session
}

// mark is taken before reading the database, and then given to put.
func (c *cache) mark() uint64 {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.endings
}

func (c *cache) put(session *Session, size int64, mark uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.entries[session.id].session
	if c.entries == nil || mark != c.endings || known != nil && known.version >= session.version {
		return
	}
	c.remove(session.id)
	// A map's order is random, which is fair enough for what one read brings back.
	for id := range c.entries {
		if c.size+size <= c.limit {
			break
		}
		c.remove(id)
	}
	c.entries[session.id] = entry{session, size}
	c.size += size
}

func (c *cache) forget(id sessionID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.endings++
	c.remove(id)
}

func (c *cache) remove(id sessionID) {
	c.size -= c.entries[id].size
	delete(c.entries, id)
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries, c.size = nil, 0
}
