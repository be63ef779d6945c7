package gsi_test

import (
	"crypto/x509"
	"encoding/asn1"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// backupOf joins the safes of one PKCS#12 file for each credential, as a browser's backup of them all.
func backupOf(t *testing.T, creds ...*gsi.Credential) string {
	t.Helper()
	var file struct {
		Version int
		Content struct {
			Type  asn1.ObjectIdentifier
			Safes []byte `asn1:"explicit,tag:0"`
		}
	}
	var all []asn1.RawValue
	for _, cred := range creds {
		one, err := pkcs12.Passwordless.Encode(cred.Key, cred.Chain[0], nil, "")
		require.NoError(t, err)
		_, err = asn1.Unmarshal(one, &file)
		require.NoError(t, err)
		var safes []asn1.RawValue
		_, err = asn1.Unmarshal(file.Content.Safes, &safes)
		require.NoError(t, err)
		all = slices.Concat(all, safes)
	}
	var err error
	file.Content.Safes, err = asn1.Marshal(all)
	require.NoError(t, err)
	der, err := asn1.Marshal(file)
	require.NoError(t, err)
	return newToolDir(t).write("backup.p12", string(der))
}

func TestABackupWithSeveralKeysGivesTheOneThatWorks(t *testing.T) {
	t.Parallel()
	w := newTrustWorld(t)
	user := func(name string, options ...toypki.Option) *gsi.Credential {
		return w.User(name, append(options, toypki.WithKey(toypki.ECKey()))...)
	}
	load := func(cert, key string) (*gsi.Credential, error) {
		return gsi.Paths{Cert: cert, Key: key}.UserCredential(w.now, nil)
	}
	current, bob := user("Alice", toypki.Lifetime(48*time.Hour)), user("Bob")
	file := backupOf(t, user("Alice", toypki.Lifetime(time.Hour)), user("Alice Maiden", toypki.Expired()), current,
		user("Alice", startingIn(time.Hour)), user("Mail", havingPurposes(x509.ExtKeyUsageEmailProtection)))
	cred, err := load(file, file)
	require.NoError(t, err)
	assert.Equal(t, current.Chain, cred.Chain)

	file = backupOf(t, current, bob)
	_, err = load(file, file)
	require.ErrorContains(t, err, `several users, "`+toypki.UserDN("Alice").String()+`" and "`+toypki.UserDN("Bob").String())
	cred, err = load(newToolDir(t).write("bob.pem", string(gsi.EncodeChain(bob.Chain))), file)
	require.NoError(t, err, "doing as the message says")
	assert.Equal(t, bob.Chain[0].PublicKey, cred.Key.Public())
}
