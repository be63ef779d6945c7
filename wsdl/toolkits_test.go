package wsdl_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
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
	if exec.CommandContext(t.Context(), testenv.Tool(t, python), "-c", "import zeep").Run() != nil {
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
		for _, form := range []string{"?wsdl", "?singleWsdl", "?basicWsdl"} {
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
	assert.Equal(t, "ok\n", zeep(t, "delegate", peer+"/DelegationService?basicWsdl", peer+"/DelegationService"))
	delegationWSDLs(t, peer, func(t *testing.T, location string) {
		assert.Equal(t, "ok\n", zeep(t, "delegate", location, peer+"/DelegationService"))
	})
}
