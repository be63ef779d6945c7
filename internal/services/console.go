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

func (m *groupManager) CreateConsoleLink(ctx context.Context, _ *stubs.CreateConsoleLink) (*stubs.CreateConsoleLinkResponse, error) {
	if m.ConsoleLink == nil {
		return nil, refusal.NotPermitted.Errorf("this service has no console; its administrator starts one with: gridshare serve --console HOST:PORT")
	}
	// Whoever carries a signed message reads its reply, and the link signs in whoever has it.
	presented := ctx.Value(presentedKey{}).(*tls.ConnectionState).PeerCertificates
	if len(presented) == 0 {
		return nil, refusal.NotPermitted.Errorf("a sign-in link is a secret, so it is given only over mutual TLS; call without signing the message")
	}
	link, expires, err := m.ConsoleLink(ctx, presented)
	if err != nil {
		return nil, err
	}
	return &stubs.CreateConsoleLinkResponse{Link: stubs.URI(link.String()), Expires: expires}, nil
}
