// Package issuertest is a small OpenID Connect provider for tests that have only Go. It signs in whomever the test
// names, without asking, and makes any token, good or bad. The tests under interop run a real provider.
package issuertest

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// ClientID is that of the one client.
const ClientID = "gridshare"

// Claims are the content of a token. A nil value takes a claim out.
type Claims map[string]any

// A Server listens on loopback until its test ends.
type Server struct {
	URL        string
	Down       atomic.Bool  // it answers every request with 503
	KeyFetches atomic.Int64 // so far
	Refreshes  atomic.Int64

	t      testing.TB
	now    func() time.Time
	mu     sync.Mutex
	keys   []jose.JSONWebKey // the last one signs
	user   Claims
	grants map[string]url.Values // the request behind each code or refresh token that is still good
}

// Start starts an issuer with a host's credential and a P-256 key.
func Start(t testing.TB, host *gsi.Credential, now func() time.Time) *Server {
	s := &Server{t: t, now: now, grants: map[string]url.Values{}}
	s.AddKey(toypki.ECKey())
	server := httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{host.TLSCertificate()}}
	server.StartTLS()
	t.Cleanup(server.Close)
	s.URL = server.URL + "/"
	return s
}

// Config returns the issuer's entry for a container.
func (s *Server) Config() issuer.Config { return issuer.Config{URL: s.URL, ClientID: ClientID} }

// AddKey publishes a key, and signs with it from now on.
func (s *Server) AddKey(key crypto.Signer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keys = append(s.keys, jose.JSONWebKey{Key: key, KeyID: rand.Text()})
}

// DropOldKeys stops publishing all but the newest key.
func (s *Server) DropOldKeys() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keys = s.keys[len(s.keys)-1:]
}

// Key returns the private key that signs.
func (s *Server) Key() jose.JSONWebKey {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys[len(s.keys)-1]
}

// SignIn says who signs in from now on, by the device flow or a browser. The claims go into all of her tokens.
func (s *Server) SignIn(user Claims) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.user = user
}

// Token returns a token that lasts an hour. Later claims replace earlier ones.
func (s *Server) Token(claims ...Claims) string { return s.TokenBy(s.Key(), claims...) }

// TokenBy is Token with any key: an RSA or P-256 key, or the bytes of an HMAC secret.
func (s *Server) TokenBy(key jose.JSONWebKey, claims ...Claims) string {
	all := map[string]any{"iss": s.URL, "iat": s.now().Unix(), "exp": s.now().Add(time.Hour).Unix(), "jti": rand.Text()}
	for _, some := range claims {
		maps.Copy(all, some)
	}
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	algorithm := jose.ES256
	switch key.Key.(type) {
	case *rsa.PrivateKey:
		algorithm = jose.RS256
	case []byte:
		algorithm = jose.HS256
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil)
	require.NoError(s.t, err)
	token, err := jwt.Signed(signer).Claims(all).Serialize()
	require.NoError(s.t, err)
	return token
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if s.Down.Load() || r.ParseForm() != nil {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	var answer any
	w.Header().Set("Content-Type", "application/json")
	switch strings.TrimPrefix(r.URL.Path, "/") {
	case ".well-known/openid-configuration":
		answer = Claims{
			"issuer": s.URL, "jwks_uri": s.URL + "keys", "authorization_endpoint": s.URL + "authorize", "token_endpoint": s.URL + "token",
			"device_authorization_endpoint": s.URL + "device", "revocation_endpoint": s.URL + "revoke",
		}
	case "keys":
		answer = s.publicKeys()
	case "authorize":
		back := url.Values{"code": {s.grant(r.Form)}, "state": {r.Form.Get("state")}, "iss": {s.URL}}
		http.Redirect(w, r, r.Form.Get("redirect_uri")+"?"+back.Encode(), http.StatusSeeOther)
		return
	case "device":
		answer = Claims{"device_code": s.grant(r.Form), "user_code": "ABCD-EFGH", "verification_uri": s.URL + "code", "interval": 1}
	case "revoke":
		s.redeem(r.Form.Get("token"))
	case "token":
		if answer = s.tokens(r.Form); answer == nil {
			w.WriteHeader(http.StatusBadRequest)
			answer = Claims{"error": "invalid_grant"}
		}
	}
	_ = json.NewEncoder(w).Encode(answer) // fails only when the client has gone
}

func (s *Server) publicKeys() (set jose.JSONWebKeySet) {
	s.KeyFetches.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range s.keys {
		set.Keys = append(set.Keys, key.Public())
	}
	return set
}

func (s *Server) grant(request url.Values) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	code := rand.Text()
	s.grants[code] = request
	return code
}

// redeem uses a grant up, so refresh tokens rotate.
func (s *Server) redeem(code string) (request url.Values, user Claims) {
	s.mu.Lock()
	defer s.mu.Unlock()
	request = s.grants[code]
	delete(s.grants, code)
	return request, s.user
}

// tokens answers the token endpoint, or returns nil. Every grant but a refresh needs PKCE.
func (s *Server) tokens(form url.Values) any {
	request, user := s.redeem(form.Get("code") + form.Get("device_code") + form.Get("refresh_token"))
	switch {
	case request == nil || form.Get("client_id") != ClientID || form.Get("redirect_uri") != request.Get("redirect_uri"):
		return nil
	case form.Has("refresh_token"):
		s.Refreshes.Add(1)
	case oauth2.S256ChallengeFromVerifier(form.Get("code_verifier")) != request.Get("code_challenge"):
		return nil
	}
	return Claims{
		"token_type": "Bearer", "expires_in": 3600, "refresh_token": s.grant(request),
		"access_token": s.Token(Claims{"aud": form.Get("resource")}, user),
		"id_token":     s.Token(Claims{"aud": ClientID, "nonce": request.Get("nonce")}, user),
	}
}
