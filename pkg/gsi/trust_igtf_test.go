package gsi

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// linkIGTFBundle gathers Debian's igtf-policy-* packages into one directory, as their installation does.
func linkIGTFBundle(t *testing.T) (dir string, certFiles []string) {
	t.Helper()
	files, err := filepath.Glob("/usr/share/igtf-policy/*/*")
	require.NoError(t, err)
	if len(files) == 0 {
		testenv.Missing(t, "igtf-policy-classic is not installed")
	}
	dir = t.TempDir()
	for _, file := range files {
		require.NoError(t, os.Symlink(file, filepath.Join(dir, filepath.Base(file))))
		if strings.HasSuffix(file, ".pem") {
			certFiles = append(certFiles, file)
		}
	}
	return dir, certFiles
}

func TestIGTFBundleLoadsWhole(t *testing.T) {
	dir, certFiles := linkIGTFBundle(t)
	trust, err := LoadTrust(dir, TrustOptions{Problem: func(err error) { t.Error(err) }})
	require.NoError(t, err)

	authorities := trust.Authorities()
	assert.Len(t, authorities, len(certFiles))
	for _, authority := range authorities {
		assert.True(t, authority.Confined, authority.Subject)
		require.NoError(t, authority.Problem)
	}
	for _, cas := range trust.directory().cas {
		assert.Len(t, cas[0].hashes, 2, "%s is installed under a hash that we do not compute", cas[0].name)
	}
}

// Whatever Globus would let a real CA sign, its namespaces files and those above it must let it sign too.
func TestIGTFPoliciesAdmitTheirUsers(t *testing.T) {
	dir, _ := linkIGTFBundle(t)
	trust, err := LoadTrust(dir, TrustOptions{})
	require.NoError(t, err)
	d, tried := trust.directory(), 0
	for _, cas := range d.cas {
		search := pathSearch{directory: d}
		search.extend(nil, cas[0])
		require.NotEmpty(t, search.found, search.fault)
		policies, err := d.policiesOf(search.found[0])
		require.NoError(t, err)
		check := func(subject DN) error {
			return new(caDirectory).checkNamespace(&x509.Certificate{RawSubject: subject.DER()}, subject, search.found[0], policies)
		}
		require.ErrorIs(t, check(MustParseDN("/DC=org/DC=example/CN=Alice")), ErrNamespace, cas[0].name)

		text, err := os.ReadFile(filepath.Join(dir, cas[0].hashes[1]+".signing_policy"))
		require.NoError(t, err)
		for _, prefix := range regexp.MustCompile(`"(/[^"*]+)/\*"`).FindAllSubmatch(text, -1) {
			tried++
			require.NoError(t, check(MustParseDN(string(prefix[1])+"/CN=Alice")))
		}
	}
	assert.Greater(t, tried, 20)
}
