package verifier

import (
	"maps"
	"sync"
	"time"
)

// RevocationMargin is how long an issuer lists a revocation after its tokens
// have expired, for verifiers' leeway and clocks.
const RevocationMargin = 5 * time.Minute

// RevocationKind says what a Revocation's ID names. A user is revoked through
// their sessions, since every token of a user belongs to one.
type RevocationKind string

// The kinds of revocation.
const (
	RevokedToken   RevocationKind = "token"   // by jti
	RevokedSession RevocationKind = "session" // by sid
	RevokedClient  RevocationKind = "client"  // by client_id or a service's sub, up to IssuedUntil
	RevokedKey     RevocationKind = "key"     // by kid
)

// Revocation withdraws tokens before they expire. Times are Unix seconds.
type Revocation struct {
	Kind RevocationKind `json:"kind"`
	ID   string         `json:"id"`
	// IssuedUntil, if set, spares tokens issued later, so that a client can come back.
	IssuedUntil int64 `json:"issued_until,omitempty"`
	// Expires is when no verifier accepts any of the affected tokens anyway.
	Expires int64 `json:"exp"`
}

// RevocationPage is one reply of an issuer's revocation feed. A follower sends
// Cursor back as the parameter "after". With "wait", in seconds, the issuer
// holds an empty reply back for that long.
type RevocationPage struct {
	Revocations []Revocation `json:"revocations"`
	Cursor      string       `json:"cursor"`
	More        bool         `json:"more"`
}

type revoked struct {
	kind RevocationKind
	id   string
}

// Revocations is a list of revocations in memory. The zero value is empty, and
// it is safe for concurrent use.
type Revocations struct {
	mu      sync.RWMutex
	entries map[revoked]Revocation
}

// Add puts a revocation on the list. A repeat can only widen an entry.
func (r *Revocations) Add(entry Revocation) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.entries == nil {
		r.entries = map[revoked]Revocation{}
	}
	key := revoked{entry.Kind, entry.ID}
	known := r.entries[key]
	entry.IssuedUntil = max(entry.IssuedUntil, known.IssuedUntil)
	entry.Expires = max(entry.Expires, known.Expires)
	r.entries[key] = entry
}

// Find returns the entry for one thing.
func (r *Revocations) Find(kind RevocationKind, id string) (Revocation, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	entry, found := r.entries[revoked{kind, id}]
	return entry, found
}

// Covers reports whether p's token is revoked. A nil list covers nothing.
func (r *Revocations) Covers(p *Principal) bool {
	if r == nil {
		return false
	}
	owner := revoked{RevokedSession, p.Session}
	if p.Session == "" { // A service's token, which another client holds after an exchange.
		owner = revoked{RevokedClient, p.Subject}
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, key := range [...]revoked{{RevokedToken, p.TokenID}, owner, {RevokedClient, p.Client}, {RevokedKey, p.KeyID}} {
		entry, found := r.entries[key]
		if found && (entry.IssuedUntil == 0 || p.IssuedAt.Unix() <= entry.IssuedUntil) {
			return true
		}
	}
	return false
}

// Prune forgets the entries that have expired.
func (r *Revocations) Prune(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.entries, func(_ revoked, entry Revocation) bool { return entry.Expires < now.Unix() })
}
