package issuer

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	// maxTokenBytes has room for some hundred groups.
	maxTokenBytes = 12 << 10
	// clockSkew is how far an issuer's clock may be ahead of ours. A token's end gets no such allowance.
	clockSkew = time.Minute
)

var algorithms = []jose.SignatureAlgorithm{jose.RS256, jose.ES256}

// Claims are what a verified token says.
type Claims struct {
	Issuer  string
	Subject string
	Issued  time.Time // zero if the token does not say
	Expires time.Time
	Name    string // as the user may have chosen it
	Mail    string // only if the issuer has verified it
	Groups  []string
}

// payload is a token's content, or an answer of the userinfo endpoint. A jwt.Audience is a string or a list of them.
type payload struct {
	jwt.Claims
	Name          string          `json:"name"`
	Username      string          `json:"preferred_username"`
	Email         string          `json:"email"`
	EmailVerified json.RawMessage `json:"email_verified"`
	WLCGGroups    jwt.Audience    `json:"wlcg.groups"`
	Entitlement   jwt.Audience    `json:"eduperson_entitlement"`
	Entitlements  jwt.Audience    `json:"entitlements"`
	WLCGVersion   string          `json:"wlcg.ver"`
	Confirmation  json.RawMessage `json:"cnf"`
	Nonce         string          `json:"nonce"`
	Party         string          `json:"azp"`
	Type          string          `json:"typ"`
	Use           string          `json:"token_use"`
	AccessHash    string          `json:"at_hash"`
	CodeHash      string          `json:"c_hash"`
}

// isIDToken goes by the marks that only ID tokens have. A nonce is not one: Keycloak before 25 puts it in access tokens.
func (p payload) isIDToken() bool {
	return p.AccessHash != "" || p.CodeHash != "" || strings.EqualFold(p.Type, "ID") || p.Use == "id"
}

func (p payload) claims() Claims {
	claims := Claims{
		Issuer: p.Issuer, Subject: p.Subject, Expires: p.Expiry.Time().UTC(), Name: cmp.Or(p.Name, p.Username),
		Issued: p.IssuedAt.Time().UTC(), Groups: slices.Concat(p.WLCGGroups, p.Entitlement, p.Entitlements),
	}
	if strings.Trim(string(p.EmailVerified), `"`) == "true" {
		claims.Mail = p.Email
	}
	return claims
}

// A parsed token is not yet known to be signed by anyone.
type parsed struct {
	*jwt.JSONWebToken
	payload payload
	issuer  *Issuer
}

// parse words its own errors, since the library's may quote the token.
func (l List) parse(token string) (p parsed, err error) {
	if len(token) > maxTokenBytes {
		return p, refusal.CredentialInvalid.Errorf("the token has %d bytes; the limit is %d", len(token), maxTokenBytes)
	}
	p.JSONWebToken, err = jwt.ParseSigned(token, algorithms)
	if unexpected, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok {
		return p, refusal.CredentialWeak.Errorf("the token's signature algorithm is %.20q; only RS256 and ES256 are accepted", unexpected.Got)
	} else if err != nil {
		return p, refusal.CredentialInvalid.Errorf("the token is not a signed JWT; an opaque token cannot be checked here")
	}
	if p.UnsafeClaimsWithoutVerification(&p.payload) != nil {
		return p, refusal.CredentialInvalid.Errorf("the token's claims are malformed")
	}
	if p.issuer = l.Find(p.payload.Issuer); p.issuer == nil {
		return p, refusal.CredentialUntrusted.Errorf("the token's issuer, %.200q, is not one that this service trusts", p.payload.Issuer)
	}
	return p, nil
}

// AwaitKeys does the waiting that Verify would do for a token, so that Verify can run where nothing should block.
func (l List) AwaitKeys(ctx context.Context, token string, now time.Time) {
	if p, err := l.parse(token); err == nil {
		_, _ = p.issuer.keysFor(ctx, p.Headers[0].KeyID, now) // Verify reports the failure
	}
}

// Verify checks an access token's issuer, signature, audience and times. Every error is a refusal that names its cause.
func (l List) Verify(ctx context.Context, token string, now time.Time) (Claims, error) {
	p, err := l.parse(token)
	if err == nil {
		err = p.verify(ctx, p.issuer.Audiences, now)
	}
	if err != nil {
		return Claims{}, err
	}
	if p.payload.isIDToken() {
		return Claims{}, refusal.CredentialInvalid.Errorf("this is an ID token; send an access token, as gridshare login does")
	}
	return p.payload.claims(), nil
}

func (p parsed) verify(ctx context.Context, audiences []string, now time.Time) error {
	header, says := p.Headers[0], p.payload
	keys, err := p.issuer.keysFor(ctx, header.KeyID, now)
	if err != nil {
		return err
	}
	signed := func(key jose.JSONWebKey) bool {
		return (key.Algorithm == "" || key.Algorithm == header.Algorithm) && p.Claims(key.Key) == nil
	}
	if !slices.ContainsFunc(keys, signed) {
		return refusal.CredentialForged.Errorf("the token's signature is not that of %s", p.issuer.URL)
	}
	switch err := says.ValidateWithLeeway(jwt.Expected{Issuer: p.issuer.URL, AnyAudience: audiences, Time: now}, clockSkew); {
	case errors.Is(err, jwt.ErrInvalidAudience):
		return refusal.WrongAudience.Errorf("the token's audience is %.200q; get one for %s, as gridshare login does",
			strings.Join(says.Audience, " "), audiences[0])
	case says.Expiry == nil:
		return refusal.CredentialInvalid.Errorf("the token has no expiry time")
	case !now.Before(says.Expiry.Time()):
		return refusal.CredentialExpired.Errorf("the token expired at %s; get a fresh one", says.Expiry.Time().UTC().Format(time.RFC3339))
	case err != nil:
		return refusal.CredentialNotYet.Errorf("the token is not valid yet; the issuer's clock or this service's is wrong")
	case says.WLCGVersion != "" && !strings.HasPrefix(says.WLCGVersion, "1."):
		return refusal.CredentialInvalid.Errorf("the token follows version %.20q of the WLCG profile, and only 1.x is known here", says.WLCGVersion)
	case says.Confirmation != nil:
		return refusal.CredentialInvalid.Errorf("the token is bound to a key (cnf), so it does not count as a bearer token")
	}
	return nil
}
