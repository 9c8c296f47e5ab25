//go:build unix

package store_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	osexec "os/exec"
	"strings"
	"testing"

	"github.com/caddyauth/caddy-oauth/internal/store"
	"github.com/caddyauth/caddy-oauth/internal/store/storetest"
	"github.com/caddyauth/caddy-oauth/internal/testenv"
)

const crashSourceVariable = "STORE_TEST_CRASH_SOURCE"

// TestMain lets the test binary be the process that gets killed.
func TestMain(m *testing.M) {
	if source := os.Getenv(crashSourceVariable); source != "" {
		fmt.Println(writeUntilKilled(source))
		os.Exit(1)
	}
	m.Run()
}

// writeUntilKilled prints the ID of each pair of rows once it is acknowledged.
func writeUntilKilled(source string) error {
	ctx := context.Background()
	db, err := store.Open(ctx, store.Options{Source: source, Secret: storetest.Secret})
	if err != nil {
		return err
	}
	return errors.Join(together(8, func(int) error {
		for {
			id := rand.Text()
			if err := writePair(ctx, db, id); err != nil {
				return err
			}
			fmt.Println(id)
		}
	})...)
}

func killedWhileWriting(t *testing.T, source string) {
	var acknowledged []string
	for range 5 {
		cmd := osexec.Command(os.Args[0])
		cmd.Env = append(os.Environ(), crashSourceVariable+"="+source)
		writer := testenv.Start(t, cmd)
		writer.Await(t, func() bool { return strings.Count(writer.Output(), "\n") >= 50 })
		writer.Stop(os.Kill)
		acknowledged = append(acknowledged, strings.Fields(writer.Output())...)
	}
	db := storetest.Open(t, source, nil)
	wantWholePairs(t, db)
	for _, id := range acknowledged {
		wantList(t, column(t, db, `SELECT issuer FROM oauth_issuers WHERE issuer = $1`, id), id)
	}
}
