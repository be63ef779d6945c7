//go:build interop

package wsdl_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func TestGSOAPLoadsEveryService(t *testing.T) {
	t.Parallel()
	peer, dir := startPeer(t), t.TempDir()
	for _, port := range portTypes {
		for _, form := range []string{"?wsdl", "?singleWsdl"} {
			output := run(t, dir, "wsdl2h", "-c", "-o", "service.h", peer+"/"+port.Service+form)
			for line := range strings.Lines(output) {
				harmless := strings.Contains(line, "2 service bindings found") || strings.Contains(line, "ignoring type inheritance")
				assert.False(t, strings.Contains(line, "Warning") && !harmless, "%s%s: %s", port.Service, form, line)
			}
			header, err := os.ReadFile(filepath.Join(dir, "service.h"))
			require.NoError(t, err)
			for _, op := range port.Operations {
				assert.Contains(t, string(header), "__"+op.Name+"(")
			}
		}
	}
}

// buildClient compiles a C program in testdata with the stubs that gSOAP makes from some WSDL documents.
func buildClient(t *testing.T, program string, locations ...string) string {
	t.Helper()
	if _, err := os.Stat("/usr/include/stdsoap2.h"); err != nil {
		testenv.Missing(t, "libgsoap-dev is not installed")
	}
	source, err := filepath.Abs(filepath.Join("testdata", program))
	require.NoError(t, err)
	dir := t.TempDir()
	run(t, dir, "wsdl2h", append([]string{"-c", "-o", "service.h"}, locations...)...)
	run(t, dir, "soapcpp2", "-c", "-C", "-L", "-x", "-I/usr/share/gsoap/import", "service.h")
	flags := strings.Fields(run(t, dir, "pkg-config", "--cflags", "--libs", "gsoap"))
	run(t, dir, "gcc", append([]string{"-I.", "-o", "client", source, "soapC.c", "soapClient.c"}, flags...)...)
	return filepath.Join(dir, "client")
}

func TestGSOAPDelegates(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	delegationWSDLs(t, peer, func(t *testing.T, location string) {
		assert.Equal(t, "CSR d1\nWRONG does not fit d1\n", run(t, ".", buildClient(t, "delegate.c", location), peer+"/DelegationService"))
	})
}

func TestGSOAPCallsAGroup(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	client := buildClient(t, "group.c", peer+"/GroupManagerService?wsdl", peer+"/DynamicGroupService?wsdl")
	output := run(t, ".", client, peer+"/DynamicGroupService")
	assert.Contains(t, output, "/O=Lab/CN=Alice PT1H30M\n")
	assert.Contains(t, output, "<gs:Value>count(/*) </gs:Value>")
	assert.Contains(t, output, `refused: AddResourceToGroup/Terms/MaxLifetime: "1h" is not a duration`)
}
