package gsi_test

import (
	"crypto/x509"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAttributesFromVOMSProxyFake(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, optics := rig.User(t, "Alice"), rig.VO(t, "optics")
	fqans := []string{"/optics/Role=NULL/Capability=NULL", "/optics/lasers/Role=admin/Capability=NULL"}
	member := optics.Proxy(t, alice, fqans, "-vomslife", "2").Proxy(t)
	verify := func(t *testing.T, proxy *gsi.Credential) ([]gsi.Attributes, error) {
		id, err := rig.CA.Trust.Verify(proxy.Chain, time.Now())
		require.NoError(t, err)
		return rig.CA.Trust.VerifyAttributes(id, rig.VOMSDir, time.Now())
	}

	for name, proxy := range map[string]*gsi.Credential{
		"holder named by subject": member,
		"holder named by issuer":  optics.Proxy(t, alice, fqans, "-vomslife", "2", "-newformat", "-ga", "nickname=al").Proxy(t),
		"in an ancestor":          rig.CA.Proxy(rig.CA.Proxy(member)),
	} {
		t.Run(name, func(t *testing.T) {
			got, err := verify(t, proxy)
			require.NoError(t, err)
			end, carried := gsi.AttributesEnd(proxy.Chain)
			require.True(t, carried)
			assert.WithinDuration(t, time.Now().Add(2*time.Hour), end, 10*time.Minute)
			assert.Equal(t, []gsi.Attributes{{VO: "optics", FQANs: []gsi.FQAN{"/optics", "/optics/lasers/Role=admin"}, NotAfter: end}}, got)
		})
	}

	unknown, unlisted := optics, optics
	unknown.Name, unlisted.Signer = "acoustics", alice.Credential
	stolen := rig.CA.Proxy(rig.CA.User("Bob"), withVOMSExtension(vomsExtensionOf(t, member.Chain[0])))
	for name, c := range map[string]struct {
		proxy *gsi.Credential
		kind  error
		cause string
	}{
		"forged":          {optics.Forger().Proxy(t, alice, fqans).Proxy(t), gsi.ErrBadSignature, "forged or damaged"},
		"expired":         {optics.Proxy(t, alice, fqans, "-pastac", "3:00", "-vomslife", "1").Proxy(t), gsi.ErrExpired, "they expired at"},
		"wrong holder":    {stolen, gsi.ErrUntrusted, "issued to another certificate"},
		"unknown VO":      {unknown.Proxy(t, alice, []string{"/acoustics"}).Proxy(t), gsi.ErrUntrusted, "install acoustics/voms.optics.example.lsc"},
		"unlisted signer": {unlisted.Proxy(t, alice, fqans).Proxy(t), gsi.ErrUntrusted, "is not listed in optics/voms.optics.example.lsc"},
		"critical":        {optics.Proxy(t, alice, fqans, "-acextension", "1.2.3.4/true:x").Proxy(t), gsi.ErrUntrusted, "critical extension 1.2.3.4"},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := verify(t, c.proxy)
			require.ErrorIs(t, err, c.kind)
			require.ErrorContains(t, err, c.cause)
			assert.Empty(t, got)
			claims, err := gsi.UnverifiedClaims(c.proxy.Chain)
			require.NoError(t, err)
			assert.Len(t, claims, 1)
		})
	}
}

func vomsExtensionOf(t *testing.T, cert *x509.Certificate) []byte {
	for _, extension := range cert.Extensions {
		if extension.Id.Equal(vomsOID(5)) {
			return extension.Value
		}
	}
	t.Fatal("the certificate has no VOMS extension")
	return nil
}
