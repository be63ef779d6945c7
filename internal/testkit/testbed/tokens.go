package testbed

import (
	"net/http"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
)

// AddIssuer starts an issuer, and restarts the container with that listed.
func (b *Bed) AddIssuer() *issuertest.Server {
	b.t.Helper()
	issuer := issuertest.Start(b.t, b.Host, b.Clock.Now)
	b.Config.Issuers = append(b.Config.Issuers, issuer.Config())
	b.Restart()
	return issuer
}

// TokenUser returns a user with no certificate, who sends a fresh token with each request. Her subject is her name in
// lower case, and her full name is "NAME Guest", unless the claims say otherwise.
func (b *Bed) TokenUser(issuer *issuertest.Server, name string, claims ...issuertest.Claims) *User {
	b.t.Helper()
	subject := strings.ToLower(name)
	claims = append([]issuertest.Claims{{"sub": subject, "name": name + " Guest", "aud": b.URL}}, claims...)
	user := b.bearer(func() string { return issuer.Token(claims...) })
	var err error
	user.DN, err = access.TokenUser(issuer.URL, subject)
	require.NoError(b.t, err)
	return user
}

// Bearer returns whoever holds a token, good or bad.
func (b *Bed) Bearer(token string) *User { return b.bearer(func() string { return token }) }

func (b *Bed) bearer(token func() string) *User {
	user := b.As(nil)
	user.HTTP.Transport = withToken{user.HTTP.Transport.(*http.Transport), token}
	return user
}

type withToken struct {
	*http.Transport
	token func() string
}

func (w withToken) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+w.token())
	return w.Transport.RoundTrip(request)
}
