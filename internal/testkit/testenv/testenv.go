// Package testenv finds the outside tools that tests need.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
)

// quickTools do their work in milliseconds.
var quickTools = []string{"sh", "bash", "xmllint"}

// SlowTool skips the test when GRIDSHARE_TEST_TOOLS=quick, as in make test. In CI, make test-race runs it.
func SlowTool(t testing.TB, name string) {
	t.Helper()
	if os.Getenv("GRIDSHARE_TEST_TOOLS") == "quick" {
		t.Skipf("it needs %s, and GRIDSHARE_TEST_TOOLS=quick", name)
	}
}

// Tool returns the path of a program, looking in PATH and then in /usr/sbin, where Debian keeps servers.
// Without it the test is treated as by Missing. Unless it is a quick one, the test is also treated as by SlowTool.
func Tool(t testing.TB, name string) string {
	t.Helper()
	if !slices.Contains(quickTools, name) {
		SlowTool(t, name)
	}
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, name+" is not installed")
	return ""
}

// Missing skips the test for the given reason, or fails it when CI=true, where every tool must be present.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s, and CI=true forbids skipping", reason)
	}
	t.Skip(reason)
}
