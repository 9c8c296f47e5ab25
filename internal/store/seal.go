package store

import (
	"context"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// Values are sealed with one random data key, and only that key with the
// secret. So changing the secret rewrites one row.

// Errors of sealing.
var (
	ErrWrongSecret = errors.New("the secret does not unlock this database; set the global option oauth's secret to the one that it was made with")
	ErrBrokenSeal  = errors.New("the value was not sealed here, or not for this purpose")
)

const (
	keySize = 32
	// secretRounds slows down guessing at a secret that a person chose.
	secretRounds   = 100_000
	dataKeyPurpose = "data key"
)

// Seal encrypts and authenticates a value as URL-safe text, which opens only
// for the same purpose. Put into purpose whatever the value must stay bound to.
func (db *DB) Seal(purpose string, value []byte) string { return seal(db.sealer, purpose, value) }

// Unseal undoes Seal.
func (db *DB) Unseal(purpose, sealed string) ([]byte, error) {
	return unseal(db.sealer, purpose, sealed)
}

// Derive returns 32 bytes that every node computes alike from a purpose, and
// that nobody can compute without the secret.
func (db *DB) Derive(purpose string) []byte {
	derived, _ := hkdf.Expand(sha256.New, db.deriver, purpose, keySize) // It fails only for a great length.
	return derived
}

// ChangeSecret makes the database open with next and no longer with current.
// Nodes that have it open are not disturbed.
func (db *DB) ChangeSecret(ctx context.Context, current, next string) error {
	if next == "" {
		return errors.New("the new secret is empty")
	}
	key, oldSalt, err := db.readDataKey(ctx, current)
	if err != nil {
		return err
	}
	salt, wrapped, err := wrapDataKey(key, next)
	if err != nil {
		return err
	}
	err = db.Write(ctx, func(tx *Tx) error {
		return tx.Change(`UPDATE oauth_data_key SET salt = $1, sealed = $2 WHERE salt = $3`, salt, wrapped, oldSalt)
	})
	if errors.Is(err, ErrNotFound) {
		return ErrWrongSecret // Another change came first.
	}
	return err
}

func (db *DB) unlock(ctx context.Context, secret string) error {
	key, _, err := db.readDataKey(ctx, secret)
	if err == nil {
		db.deriver, err = hkdf.Extract(sha256.New, key, []byte("derive"))
	}
	if err == nil {
		db.sealer, err = newSealer(key)
	}
	return err
}

func (db *DB) readDataKey(ctx context.Context, secret string) (key []byte, salt string, err error) {
	var wrapped string
	if err := One(db.Read(ctx), `SELECT salt, sealed FROM oauth_data_key`).Scan(&salt, &wrapped); err != nil {
		return nil, "", err
	}
	wrapper, err := secretSealer(secret, salt)
	if err != nil {
		return nil, "", err
	}
	key, err = unseal(wrapper, dataKeyPurpose, wrapped)
	if err != nil {
		return nil, "", ErrWrongSecret
	}
	return key, salt, nil
}

// createDataKey lets the first of several nodes win.
func (db *DB) createDataKey(ctx context.Context, secret string) error {
	key := make([]byte, keySize)
	_, _ = rand.Read(key) // It never fails.
	salt, wrapped, err := wrapDataKey(key, secret)
	if err != nil {
		return err
	}
	return db.Write(ctx, func(tx *Tx) error {
		return tx.Do(`INSERT INTO oauth_data_key (id, salt, sealed) VALUES (1, $1, $2) ON CONFLICT DO NOTHING`, salt, wrapped)
	})
}

func wrapDataKey(key []byte, secret string) (salt, wrapped string, err error) {
	salt = rand.Text()
	wrapper, err := secretSealer(secret, salt)
	if err != nil {
		return "", "", err
	}
	return salt, seal(wrapper, dataKeyPurpose, key), nil
}

func secretSealer(secret, salt string) (cipher.AEAD, error) {
	key, err := pbkdf2.Key(sha256.New, secret, []byte(salt), secretRounds, keySize)
	if err != nil {
		return nil, err
	}
	return newSealer(key)
}

// newSealer uses XChaCha20-Poly1305, whose nonces are long enough to be drawn at
// random however many cookies anonymous visitors make us seal.
func newSealer(key []byte) (cipher.AEAD, error) { return chacha20poly1305.NewX(key) }

func seal(sealer cipher.AEAD, purpose string, value []byte) string {
	nonce := make([]byte, sealer.NonceSize())
	_, _ = rand.Read(nonce) // It never fails.
	return base64.RawURLEncoding.EncodeToString(sealer.Seal(nonce, nonce, value, []byte(purpose)))
}

func unseal(sealer cipher.AEAD, purpose, sealed string) ([]byte, error) {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(sealed)
	if err != nil || len(raw) < sealer.NonceSize() {
		return nil, ErrBrokenSeal
	}
	value, err := sealer.Open(nil, raw[:sealer.NonceSize()], raw[sealer.NonceSize():], []byte(purpose))
	if err != nil {
		return nil, ErrBrokenSeal
	}
	return value, nil
}
