package login

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/gridshare/gridshare/pkg/client"
)

// The size of an ES256 signature, and the step between the sizes of RSA keys in use, which begin at 2048 bits.
const ecSignatureBytes, rsaStepBytes = 64, 128

var algorithms = []jose.SignatureAlgorithm{jose.RS256, jose.ES256}

var errOtherUser = errors.New("your token was replaced by another user's")

// Steady keeps one run on one identity, while other programs rewrite the file that its tokens come from. When find
// fails, or gives half a token or another user's, the last good token serves until it expires. warn hears of another user.
func Steady(find client.TokenSource, now func() time.Time, warn func(error)) client.TokenSource {
	var (
		mu     sync.Mutex
		last   string
		held   jwt.Claims // of last
		warned bool
	)
	return func(ctx context.Context) (string, error) {
		mu.Lock()
		defer mu.Unlock()
		token, err := find(ctx)
		if err == nil && token == last {
			return token, nil
		}
		claims, whole := readClaims(token)
		switch {
		case last == "" && !whole:
			return token, err // the server says what is wrong with it
		case err != nil:
		case !whole:
			err = errors.New("your token was replaced by one that is cut short, or is no JWT")
		case last != "" && (claims.Issuer != held.Issuer || claims.Subject != held.Subject):
			err = fmt.Errorf("%w (%.100q at %.100q)", errOtherUser, claims.Subject, claims.Issuer)
		default:
			last, held, warned = token, claims, false
			return token, nil
		}
		if !now().Before(held.Expiry.Time()) {
			return "", err
		}
		if errors.Is(err, errOtherUser) && !warned {
			warned = true
			warn(fmt.Errorf("%w; this command keeps the old one until it expires", err))
		}
		return last, nil
	}
}

// readClaims verifies nothing. It tells a whole token by the length of its signature, which comes last.
func readClaims(token string) (claims jwt.Claims, whole bool) {
	parsed, err := jwt.ParseSigned(token, algorithms)
	if err != nil || parsed.UnsafeClaimsWithoutVerification(&claims) != nil {
		return claims, false
	}
	size := base64.RawURLEncoding.DecodedLen(len(token) - strings.LastIndexByte(token, '.') - 1)
	if parsed.Headers[0].Algorithm == string(jose.ES256) {
		return claims, size == ecSignatureBytes
	}
	return claims, size >= 2*rsaStepBytes && size%rsaStepBytes == 0
}
