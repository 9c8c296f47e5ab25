package caddyauth

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"

	"github.com/caddyserver/caddy/v2"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/caddyauth/caddy-oauth/verifier"
)

// connections holds what has been got from remote issuers: keys, revocations
// and our own tokens. A reload finds them here, even while the issuer is down.
var connections = caddy.NewUsagePool()

type connection interface{ Close() }

type pooledConnection struct {
	connection
	issuer string
}

// Destruct implements caddy.Destructor.
func (p pooledConnection) Destruct() error {
	p.Close()
	return nil
}

// share returns the connection that is in use with the same link and further
// settings, or else fresh. It is held until ctx ends. The settings must hold
// all else that fresh was made from, and encode as JSON.
func share[C connection](ctx context.Context, fresh C, link IssuerLink, settings ...any) C {
	link.DeclaredAt, link.OptionsAt = "", nil
	encoded, _ := json.Marshal([]any{fmt.Sprintf("%T", fresh), link, fileDigest(link.CA), settings})
	key := sha256.Sum256(encoded)
	held, inUse := connections.LoadOrStore(key, pooledConnection{fresh, link.Issuer})
	if inUse {
		fresh.Close()
	}
	context.AfterFunc(ctx, func() { _, _ = connections.Delete(key) })
	return held.(pooledConnection).connection.(C)
}

// fileDigest lets a reload notice that a file has changed. Provision has
// already reported one that cannot be read.
func fileDigest(file string) [sha256.Size]byte {
	content, _ := os.ReadFile(file)
	return sha256.Sum256(content)
}

// These metrics outlive a config, as the connections do.
var (
	issuerCalls = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "caddy_oauth_issuer_calls_total", Help: "Calls to remote issuers.",
	}, []string{"issuer", "kind", "outcome"})

	revocationLag = prometheus.NewDesc("caddy_oauth_revocation_lag_seconds",
		"For how long an issuer's revocation feed has been out of reach.", []string{"issuer"}, nil)
)

// lagCollector reports the worst lag among the followers of each issuer.
type lagCollector struct{}

func (lagCollector) Describe(descriptions chan<- *prometheus.Desc) { descriptions <- revocationLag }

func (lagCollector) Collect(metrics chan<- prometheus.Metric) {
	worst := map[string]float64{}
	connections.Range(func(_, value any) bool {
		held := value.(pooledConnection)
		if remote, ok := held.connection.(*verifier.Remote); ok {
			if lag, follows := remote.RevocationLag(); follows {
				worst[held.issuer] = max(worst[held.issuer], lag.Seconds())
			}
		}
		return true
	})
	for issuer, seconds := range worst {
		metrics <- prometheus.MustNewConstMetric(revocationLag, prometheus.GaugeValue, seconds, issuer)
	}
}
