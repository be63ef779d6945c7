package proxystore

import (
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// VOMS attributes that were not in the delegated chain travel in a carrier: one more proxy at the head of the stored
// chain, which the stored key signs for itself. Each carrier replaces the last, so the chain does not grow.

// AsDelegated returns a stored proxy without its carrier, if it has one.
func AsDelegated(stored *gsi.Credential) *gsi.Credential {
	if key, ok := stored.Chain[0].PublicKey.(*rsa.PublicKey); ok && len(stored.Chain) > 1 && key.Equal(stored.Chain[1].PublicKey) {
		return &gsi.Credential{Chain: stored.Chain[1:], Key: stored.Key}
	}
	return stored
}

// carrying returns the chain of a stored proxy with other attributes.
func carrying(stored *gsi.Credential, attributes gsi.SignedAttributes, now time.Time) ([]*x509.Certificate, error) {
	signer := AsDelegated(stored)
	options := gsi.ProxyOptions{NotAfter: signer.NotAfter(), PathLength: gsi.Unlimited, Attributes: attributes}
	return signer.SignProxy(signer.Key.Public(), options, now)
}

// CheckRefreshable says why fresh attributes for a proxy's FQANs would not be the equal of those in its chain.
func CheckRefreshable(stored *gsi.Credential, proxy *access.Proxy) error {
	claims, err := gsi.UnverifiedClaims(stored.Chain)
	for _, claim := range claims {
		if claim.Targeted || !slices.Contains(access.VOsOf(proxy.FQANs), claim.VO) {
			return fmt.Errorf("the attributes of VO %s are restricted to target hosts, or were not verified", claim.VO)
		}
	}
	return err
}

// CheckAttributes verifies attribute certificates as the successors of some FQANs of a stored proxy.
func (v *Vault) CheckAttributes(stored *gsi.Credential, fqans []string, now time.Time, certificates ...[]byte) error {
	_, err := v.verified(stored, fqans, now, certificates)
	return err
}

func (v *Vault) verified(stored *gsi.Credential, fqans []string, now time.Time, certificates [][]byte) ([]*x509.Certificate, error) {
	attributes, err := gsi.NewSignedAttributes(certificates...)
	if err != nil {
		return nil, err
	}
	chain, err := carrying(stored, attributes, now)
	if err != nil {
		return nil, err
	}
	identity, err := v.auth.Identity(chain, now)
	if err != nil {
		return nil, err
	}
	granted, err := v.auth.FQANs(identity, now)
	if err != nil {
		return nil, errors.New(strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	if ends, _ := gsi.AttributesEnd(chain); !ends.After(now) {
		return nil, errors.New("the attributes have ended already")
	}
	return chain, access.CheckGranted(fqans, granted)
}

// Refresh returns a stored proxy with fresh attribute certificates for all of its FQANs, having verified them.
func (v *Vault) Refresh(d store.Delegation, certificates [][]byte, now time.Time) (store.Delegation, error) {
	stored, err := v.unseal(keyRow{d.Owner, d.ID, d.Fingerprint}, d)
	if err != nil {
		return d, err
	}
	chain, err := v.verified(stored, d.FQANs, now, certificates)
	d.Chain = encodeChain(chain)
	d.AttributesEnd, _ = gsi.AttributesEnd(chain)
	return d, err
}

// Inherit returns a new delegation with the attributes of the one that it replaces. If its certificate is another,
// they count as ended until they are refreshed.
func (v *Vault) Inherit(heir, old store.Delegation, now time.Time) (store.Delegation, error) {
	stored, err := v.unseal(keyRow{heir.Owner, heir.ID, heir.Fingerprint}, heir)
	if err != nil {
		return heir, err
	}
	oldChain, err := x509.ParseCertificates(old.Chain)
	if err != nil {
		return heir, err
	}
	chain, err := carrying(stored, gsi.SignedAttributesOf(oldChain), now)
	heir.Chain, heir.FQANs, heir.UnverifiedFQANs, heir.AttributesEnd = encodeChain(chain), old.FQANs, nil, old.AttributesEnd
	if heir.Certificate != old.Certificate && heir.AttributesEnd.After(now) {
		heir.AttributesEnd = now
	}
	return heir, err
}

func encodeChain(chain []*x509.Certificate) (der []byte) {
	for _, certificate := range chain {
		der = append(der, certificate.Raw...)
	}
	return der
}
