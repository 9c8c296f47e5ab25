package caddyauth

import (
	"errors"

	"github.com/caddyserver/caddy/v2"
	"github.com/prometheus/client_golang/prometheus"
)

// counter returns the config's counter caddy_oauth_<name>, which all handlers
// that ask for it share. Label values must come from the config or from a fixed
// list, never from a request.
func counter(ctx caddy.Context, name, help string, labels ...string) *prometheus.CounterVec {
	opts := prometheus.CounterOpts{Namespace: "caddy", Subsystem: "oauth", Name: name, Help: help}
	return register(ctx, prometheus.NewCounterVec(opts, labels))
}

// register adds a collector to the config's registry, or returns its twin from there.
func register[C prometheus.Collector](ctx caddy.Context, collector C) C {
	err := ctx.GetMetricsRegistry().Register(collector)
	if twin, found := errors.AsType[prometheus.AlreadyRegisteredError](err); found {
		return twin.ExistingCollector.(C)
	}
	if err != nil {
		panic(err) // Two declarations in this package disagree, whatever the config says.
	}
	return collector
}
