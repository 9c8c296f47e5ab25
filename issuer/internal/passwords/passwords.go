// Package passwords hashes and checks passwords. It writes argon2id, and also
// reads the bcrypt and PBKDF2 hashes that people bring from other systems.
//
// Two things are shared by the whole process: a bound on the hashing that runs
// at once, and the time that a failed check takes, whoever it was for.
package passwords

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// MaxBytes is the length of the longest password, as typed.
const MaxBytes = 1024

const minCharacters = 8

var errTooLong = fmt.Errorf("the password must be at most %d bytes long", MaxBytes)

// Hash returns the argon2id hash of the password's NFKC form, as a PHC string.
func Hash(ctx context.Context, password string) (string, error) {
	if len(password) > MaxBytes {
		return "", errTooLong
	}
	h := argon2Hash{argon2Cost: currentCost, salt: make([]byte, saltBytes)}
	_, _ = rand.Read(h.salt) // never fails
	leave, err := hashing.enter(ctx, h.memoryKiB())
	if err != nil {
		return "", err
	}
	defer leave()
	h.key = h.derive(norm.NFKC.String(password), keyBytes)
	return h.String(), nil
}

// Verify reports whether the password matches the hash, and if so whether the
// hash should be replaced by a new one from [Hash].
//
// For an unknown user, pass an empty hash: like an unreadable one it never
// matches, and takes as long as any other failure. The error is [ErrBusy] or
// that of the context.
func Verify(ctx context.Context, hash, password string) (ok, outdated bool, err error) {
	if len(password) > MaxBytes {
		return false, false, ctx.Err()
	}
	h, err := parse(hash)
	known := err == nil
	if !known {
		h = decoy
	}
	spellings := []string{norm.NFKC.String(password)}
	if spellings[0] != password {
		// Other systems hashed the password as it was typed.
		spellings = append(spellings, password)
	}

	var spent time.Duration
	for i, spelling := range spellings {
		matched, took, err := compare(ctx, h, spelling)
		if err != nil {
			return false, false, err
		}
		if matched && known {
			return true, i > 0 || h.scheme() != decoy.scheme(), nil
		}
		spent += took
	}
	return false, false, timings.pad(ctx, len(spellings), spent)
}

// compare waits for its turn to check a password, and notes the time that the
// check itself took.
func compare(ctx context.Context, h storedHash, password string) (matched bool, took time.Duration, err error) {
	leave, err := hashing.enter(ctx, h.memoryKiB())
	if err != nil {
		return false, 0, err
	}
	defer leave()
	start := time.Now()
	matched = h.matches(password)
	took = time.Since(start)
	timings.record(h.scheme(), took)
	return matched, took, nil
}

// Expect announces that some user has this hash, so that failures take as long
// as that user's would, before that user has ever tried. It does not block, and
// costs one check in the background for each scheme that is new to it.
func Expect(hash string) {
	if h, err := parse(hash); err == nil {
		timings.expect(h)
	}
}

// CheckHash returns an error unless [Verify] can read the hash and afford its
// cost. The error never quotes the hash, which may be a misplaced password.
func CheckHash(hash string) error {
	_, err := parse(hash)
	return err
}

// Acceptable returns an error, worded for the person, if they may not choose
// this password.
func Acceptable(password, username string) error {
	switch {
	case len(password) > MaxBytes:
		return errTooLong
	case utf8.RuneCountInString(norm.NFC.String(password)) < minCharacters:
		return fmt.Errorf("the password must have at least %d characters", minCharacters)
	case strings.EqualFold(norm.NFKC.String(password), norm.NFKC.String(username)):
		return errors.New("the password must not be the user name")
	}
	return nil
}
