// Package soaptest checks messages against the official schemas, which are not part of the repository.
package soaptest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testenv"
)

// Standards returns the directory that holds the official schemas, with all.xsd and catalog.xml: the one named by
// GRIDSHARE_STANDARDS, or else ../shared/standards beside the repository. Without it the test is skipped, even in CI.
func Standards(t testing.TB) string {
	t.Helper()
	if dir := os.Getenv("GRIDSHARE_STANDARDS"); dir != "" {
		require.DirExists(t, dir, "GRIDSHARE_STANDARDS")
		return dir
	}
	dir, err := os.Getwd()
	require.NoError(t, err)
	for !exists(filepath.Join(dir, "go.mod")) && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	dir = filepath.Join(dir, "..", "shared", "standards")
	if !exists(dir) {
		t.Skip("the official schemas are not in ../shared/standards, and GRIDSHARE_STANDARDS is not set")
	}
	return dir
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Validate checks a document with xmllint in a subtest, so that only this part is skipped without the schemas.
func Validate(t *testing.T, document []byte) {
	t.Helper()
	t.Run("official schemas", func(t *testing.T) {
		dir := Standards(t)
		cmd := exec.Command(testenv.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", "all.xsd", "-")
		cmd.Dir, cmd.Env, cmd.Stdin = dir, append(os.Environ(), "XML_CATALOG_FILES=catalog.xml"), bytes.NewReader(document)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s\n%s", out, document)
	})
}
