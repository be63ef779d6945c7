package issuer

import (
	"context"
	"crypto/ecdsa"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/gridshare/gridshare/internal/refusal"
)

const (
	// refreshEvery and keyLifetime are those of the WLCG token profile.
	refreshEvery = time.Hour
	keyLifetime  = 48 * time.Hour // how long keys are used while the issuer does not answer
	// minFetchInterval keeps tokens with made-up key IDs from flooding the issuer.
	minFetchInterval = 15 * time.Second

	maxKeys    = 32 // each may cost a token without a key ID one signature check
	minRSABits = 2048
)

// A cache is what was last fetched from an issuer. It is never changed, only replaced.
type cache struct {
	provider *oidc.Provider
	keys     []jose.JSONWebKey
	fetched  time.Time

	tried   time.Time
	failure error // of that attempt
}

func (c *cache) usable(now time.Time) bool {
	return c.provider != nil && now.Sub(c.fetched) < keyLifetime
}

// matching returns the keys with an ID, or all of them for no ID.
func (c *cache) matching(id string, now time.Time) (keys []jose.JSONWebKey) {
	for _, key := range c.keys {
		if c.usable(now) && (id == "" || key.KeyID == id) {
			keys = append(keys, key)
		}
	}
	return keys
}

// keysFor returns the keys that may have signed a token. It waits for the issuer only when it knows of none.
func (i *Issuer) keysFor(ctx context.Context, id string, now time.Time) ([]jose.JSONWebKey, error) {
	if keys := i.cache.Load().matching(id, now); len(keys) > 0 {
		return keys, nil
	}
	latest := i.refetch(ctx, now)
	switch keys := latest.matching(id, now); {
	case len(keys) > 0:
		return keys, nil
	case latest.failure != nil || !latest.usable(now):
		return nil, i.unreachable()
	}
	return nil, refusal.CredentialUntrusted.Errorf("the token is signed with the key %.80q, which %s does not publish", id, i.URL)
}

// unreachable leaves the cause to the log, where Refresh puts it.
func (i *Issuer) unreachable() error {
	return refusal.Unavailable.Errorf("this service cannot get the keys of %s now; try again shortly, or tell its administrator", i.URL)
}

// refetch fetches the keys, unless that was tried very recently. All who call it at once share one attempt.
func (i *Issuer) refetch(ctx context.Context, now time.Time) *cache {
	done := i.fetching.DoChan("", func() (any, error) {
		next := *i.cache.Load()
		if now.Sub(next.tried).Abs() < minFetchInterval {
			return nil, nil
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
		defer cancel()
		provider, keys, err := i.fetch(ctx)
		if next.tried, next.failure = now, err; err == nil {
			next.provider, next.keys, next.fetched = provider, keys, now
		}
		i.cache.Store(&next)
		return nil, nil
	})
	select {
	case <-done:
	case <-ctx.Done():
	}
	return i.cache.Load()
}

// Refresh fetches the keys if they are due, and returns why the latest attempt failed.
func (i *Issuer) Refresh(ctx context.Context, now time.Time) error {
	latest := i.cache.Load()
	if latest.failure != nil || now.Sub(latest.fetched) >= refreshEvery {
		latest = i.refetch(ctx, now)
	}
	if latest.failure != nil {
		return fmt.Errorf("%s: %.500s", i.URL, latest.failure.Error())
	}
	return nil
}

// Offers returns what the issuer had when it was last fetched: how many usable keys, and whether the device flow.
func (i *Issuer) Offers() (keys int, deviceFlow bool) {
	latest := i.cache.Load()
	return len(latest.keys), latest.provider != nil && latest.provider.Endpoint().DeviceAuthURL != ""
}

func (i *Issuer) fetch(ctx context.Context) (*oidc.Provider, []jose.JSONWebKey, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, i.http), i.URL)
	if err != nil {
		return nil, nil, err
	}
	var discovery struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&discovery); err != nil {
		return nil, nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, discovery.Keys, nil)
	if err != nil {
		return nil, nil, err
	}
	response, err := i.http.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	var set struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&set); err != nil || set.Keys == nil || response.StatusCode != http.StatusOK {
		return nil, nil, errors.Join(fmt.Errorf("%s answered %s, and with no set of keys", discovery.Keys, response.Status), err)
	}
	// A set with no usable key replaces the old one all the same: it is how an issuer withdraws its keys.
	var keys []jose.JSONWebKey
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && verifiesTokens(key) {
			keys = append(keys, key)
		}
	}
	if len(keys) > maxKeys {
		return nil, nil, fmt.Errorf("%s has %d signing keys; the limit is %d", discovery.Keys, len(keys), maxKeys)
	}
	return provider, keys, nil
}

func verifiesTokens(key jose.JSONWebKey) bool {
	strong := false
	switch public := key.Key.(type) {
	case *rsa.PublicKey:
		strong = public.N.BitLen() >= minRSABits
	case *ecdsa.PublicKey:
		strong = public.Params().Name == "P-256"
	}
	return strong && (key.Use == "" || key.Use == "sig")
}
