package wsdl_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/schematest"
	"github.com/gridshare/gridshare/internal/testenv"
)

func run(t *testing.T, dir, tool string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, tool), args...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "no_proxy=127.0.0.1")
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s: %s", tool, output)
	return string(output)
}

func zeep(t *testing.T, args ...string) string {
	t.Helper()
	const python = "/usr/bin/python3" // the one that Debian's python3-zeep installs for
	if exec.CommandContext(t.Context(), python, "-c", "import zeep").Run() != nil {
		testenv.Missing(t, "zeep is not installed for "+python)
	}
	return run(t, "testdata", python, append([]string{"zeep_client.py"}, args...)...)
}

// delegationWSDLs runs a test with the served contract, and again with GridSite's own.
func delegationWSDLs(t *testing.T, peer string, test func(t *testing.T, location string)) {
	t.Run("ours", func(t *testing.T) { test(t, peer+"/DelegationService?wsdl") })
	t.Run("official", func(t *testing.T) {
		test(t, filepath.Join(schematest.Standards(t), "www.gridsite.org-delegation-2.0.0.wsdl"))
	})
}

func TestZeepLoadsEveryService(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	args, want := []string{"list"}, ""
	for _, port := range portTypes {
		var names []string
		for _, op := range port.Operations {
			names = append(names, op.Name)
		}
		for _, form := range []string{"?wsdl", "?singleWsdl"} {
			args = append(args, peer+"/"+port.Service+form)
			want += strings.Join(names, " ") + "\n"
		}
	}
	assert.Equal(t, want, zeep(t, args...))
}

func TestZeepCallsAGroup(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	assert.Equal(t, "ok\n", zeep(t, "group", peer+"/DynamicGroupService?wsdl", "DynamicGroupSoapPort"))
	assert.Equal(t, "ok\n", zeep(t, "group", peer+"/DynamicGroupService?singleWsdl", "DynamicGroupSoap12Port"))
}

func TestZeepDelegates(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	delegationWSDLs(t, peer, func(t *testing.T, location string) {
		assert.Equal(t, "ok\n", zeep(t, "delegate", location, peer+"/DelegationService"))
	})
}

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

func TestGSOAPDelegates(t *testing.T) {
	t.Parallel()
	peer := startPeer(t)
	source, err := filepath.Abs("testdata/delegate.c")
	require.NoError(t, err)
	if _, err := os.Stat("/usr/include/stdsoap2.h"); err != nil {
		testenv.Missing(t, "libgsoap-dev is not installed")
	}
	delegationWSDLs(t, peer, func(t *testing.T, location string) {
		dir := t.TempDir()
		run(t, dir, "wsdl2h", "-c", "-o", "delegation.h", location)
		run(t, dir, "soapcpp2", "-c", "-C", "-L", "-x", "delegation.h")
		flags := strings.Fields(run(t, dir, "pkg-config", "--cflags", "--libs", "gsoap"))
		run(t, dir, "gcc", append([]string{"-I.", "-o", "delegate", source, "soapC.c", "soapClient.c"}, flags...)...)
		assert.Equal(t, "CSR d1\nWRONG does not fit d1\n", run(t, dir, filepath.Join(dir, "delegate"), peer+"/DelegationService"))
	})
}
