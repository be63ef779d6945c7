//go:build interop

package interop_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func example(t *testing.T, path string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("..", "examples", path))
	require.NoError(t, err)
	return path
}

func TestZeepRunsTheSharingScenario(t *testing.T) {
	t.Parallel()
	python := testenv.Tool(t, "/usr/bin/python3")
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	if _, err := alice.Run(t, python, "-c", "import zeep, xmlsec, cryptography"); err != nil {
		testenv.Missing(t, "python3-zeep, python3-xmlsec or python3-cryptography is not installed")
	}
	storage := rig.GridFTP(t, alice)
	storage.Put(t, "run1.txt", "Alice's data")
	gridshare := install(t, rig)

	for name, flags := range map[string][]string{"mutual TLS": nil, "signed messages": {"--signed", gridshare.hostCert}} {
		t.Run(name, func(t *testing.T) {
			loan := filepath.Join(t.TempDir(), "loan.pem")
			output, err := alice.Run(t, python, append([]string{"-B", example(t, "zeep/share.py"),
				gridshare.url, alice.Files.Proxy, bob.Files.Proxy, storage.URL, loan}, flags...)...)
			require.NoError(t, err)
			assert.Equal(t, strings.Join([]string{
				"longest loan: 1 day, 0:00:00",
				"admission: approval",
				"status: requested",
				"refused: AccessDeniedFault NotMember",
				"status: active",
				"borrowed from " + alice.DN.String() + " for 0:30:00",
				"lent to " + bob.DN.String(),
				"outstanding on leaving: 1",
				"refused: AccessDeniedFault NotMember",
				"refused: ResourceUnknownFault UnknownGroup",
			}, "\n")+"\n", output)

			content, err := bob.Run(t, "globus-url-copy", "-cred", loan, storage.URL+"/run1.txt", "-")
			require.NoError(t, err)
			assert.Equal(t, "Alice's data", content)
			_, err = alice.Run(t, "xmlsec1", "--verify", "--trusted-pem", rig.CA.CertFile(), loan+".receipt.xml")
			require.NoError(t, err)
			assert.Contains(t, gridshare.must(alice, "inspect", loan+".receipt.xml"), bob.DN.String())
		})
	}
}

func TestGSOAPCreatesQueriesAndDeletesAGroup(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/usr/include/stdsoap2.h"); err != nil {
		testenv.Missing(t, "libgsoap-dev is not installed")
	}
	rig := gridrig.New(t)
	alice, dir := rig.User(t, "Alice"), t.TempDir()
	factory := install(t, rig).url + "/wsrf/services/GroupManagerService"

	runIn(t, dir, nil, testenv.Tool(t, "wsdl2h"), "-c", "-t", example(t, "gsoap/typemap.dat"), "-o", "gridshare.h", factory+"?wsdl")
	runIn(t, dir, nil, testenv.Tool(t, "soapcpp2"), "-c", "-C", "-L", "-x", "-I/usr/share/gsoap/import", "gridshare.h")
	flags := strings.Fields(runIn(t, dir, nil, testenv.Tool(t, "pkg-config"), "--cflags", "--libs", "gsoapssl"))
	runIn(t, dir, nil, testenv.Tool(t, "gcc"), append([]string{"-I.", "-o", "group", example(t, "gsoap/group.c"), "soapC.c", "soapClient.c"}, flags...)...)

	output := runIn(t, dir, nil, "./group", factory, alice.Files.Proxy, rig.CA.Dir)
	assert.Contains(t, output, "created from-gsoap, owned by "+alice.DN.String()+"\n")
	assert.Regexp(t, `queried .*Value>open<`, output)
	assert.Contains(t, output, "deleted, with 0 loans outstanding\nResourceUnknownFault UnknownGroup: there is no such group")
}
