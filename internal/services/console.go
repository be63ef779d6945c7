package services

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// ConsoleConfig is what signing in to the console stands on.
type ConsoleConfig struct {
	// ConsoleLink makes a link for the holder of a chain. It is nil without a console, and needs KeepChain.
	ConsoleLink func(context.Context, []*x509.Certificate) (*url.URL, time.Time, error)
}

type presentedKey struct{}

// KeepChain goes in front of the services, so that a sign-in can keep the chain that its TLS client presented.
func KeepChain(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), presentedKey{}, r.TLS)))
	})
}

// callersChain returns the chain that authenticated the call: the signer's, or else the TLS client's.
func callersChain(ctx context.Context) []*x509.Certificate {
	if signature := callOf(ctx).signature; signature != nil {
		return signature.Chain
	}
	return ctx.Value(presentedKey{}).(*tls.ConnectionState).PeerCertificates
}

func (m *groupManager) CreateConsoleLink(ctx context.Context, _ *stubs.CreateConsoleLink) (*stubs.CreateConsoleLinkResponse, error) {
	if m.ConsoleLink == nil {
		return nil, refusal.NotPermitted.Errorf("this service has no console; its administrator starts one with: gridshare serve --console HOST:PORT")
	}
	link, expires, err := m.ConsoleLink(ctx, callersChain(ctx))
	if err != nil {
		return nil, err
	}
	return &stubs.CreateConsoleLinkResponse{Link: stubs.URI(link.String()), Expires: expires}, nil
}
