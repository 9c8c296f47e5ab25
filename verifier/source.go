package verifier

import (
	"context"
	"crypto"
)

// Source is an issuer as a verifier sees it, be it across the network or in
// this process. An error from any method means that it cannot be asked now.
type Source interface {
	// Keys returns the keys that are trusted now. The pointer changes when,
	// and only when, the set does. It is called for every request.
	Keys(ctx context.Context) (*KeySet, error)

	// RefreshKeys is Keys after a token named a key that the set lacks.
	RefreshKeys(ctx context.Context) (*KeySet, error)

	// Introspect returns an RFC 7662 reply. Asking uses up a one-time token,
	// unless peek is set.
	Introspect(ctx context.Context, token string, peek bool) (Claims, error)

	// Revocations returns what has been revoked, or nil if the source does not
	// tell. It is called for every request.
	Revocations(ctx context.Context) (*Revocations, error)
}

// KeySet is an immutable list of keys that verify signatures.
type KeySet struct {
	Keys []Key
}

// Key verifies signatures.
type Key struct {
	ID         string
	Thumbprint string           // x5t, for issuers that name keys that way
	Algorithm  string           // empty: any that suits the key's type
	Material   crypto.PublicKey // an RSA, ECDSA or Ed25519 public key, or an HMAC secret as []byte
}
