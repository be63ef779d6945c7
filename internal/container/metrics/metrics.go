// Package metrics serves Prometheus metrics and health checks. They name no user, group or resource.
package metrics

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/gridshare/gridshare/internal/version"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// checkTimeout bounds the wait for the database in a scrape or a readiness check.
const checkTimeout = 3 * time.Second

// Metrics is safe for concurrent use.
type Metrics struct {
	state    State
	registry *prometheus.Registry
	calls    *prometheus.CounterVec
	faults   *prometheus.CounterVec
	latency  *prometheus.HistogramVec
	loans    prometheus.Counter
	gateway  *prometheus.CounterVec
}

// New returns metrics that read the state at each scrape.
func New(state State) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(state, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	add.NewGauge(prometheus.GaugeOpts{
		Name: "gridshare_build_info", Help: "The release that is running.", ConstLabels: prometheus.Labels{"version": version.String()},
	}).Set(1)
	return &Metrics{
		state: state, registry: registry,
		calls:   counter("gridshare_calls_total", "SOAP calls, refused ones too.", "operation"),
		faults:  counter("gridshare_faults_total", "SOAP calls that ended in a fault, by its error code.", "operation", "code"),
		loans:   counter("gridshare_loans_total", "Proxies lent.").WithLabelValues(),
		gateway: counter("gridshare_gateway_requests_total", "Requests that the gateway answered, by HTTP status.", "code"),
		latency: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "gridshare_call_duration_seconds", Help: "How long SOAP calls took.", Buckets: prometheus.ExponentialBuckets(0.001, 3, 9),
		}, []string{"operation"}),
	}
}

// Call counts a SOAP call. The operation is nil when the request named none that exists, and the fault when it succeeded.
func (m *Metrics) Call(operation *stubs.Operation, fault *stubs.Fault, took time.Duration) {
	name := "unknown"
	if operation != nil {
		name = operation.Name
	}
	m.calls.WithLabelValues(name).Inc()
	m.latency.WithLabelValues(name).Observe(took.Seconds())
	switch {
	case fault != nil:
		m.faults.WithLabelValues(name, string(fault.Code)).Inc()
	case operation == stubs.OpAskPermission:
		m.loans.Inc()
	}
}

// Gateway returns the gateway's handler, counted.
func (m *Metrics) Gateway(gateway http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(m.gateway, gateway)
}

// Handler serves /metrics, /healthz (the process answers) and /readyz (it can serve users).
func (m *Metrics) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), checkTimeout)
		defer cancel()
		if problem := m.state.unready(ctx); problem != "" {
			http.Error(w, problem, http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ready")
	})
	return mux
}
