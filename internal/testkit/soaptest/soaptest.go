// Package soaptest reads requests for stand-in servers, and checks messages against the official schemas, which are not
// part of the repository.
package soaptest

import (
	"bytes"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// Validate checks a document with xmllint in a subtest, so that only this part is skipped without the schemas.
func Validate(t *testing.T, document []byte) {
	t.Helper()
	t.Run("official schemas", func(t *testing.T) {
		dir := schematest.Standards(t)
		cmd := exec.Command(testenv.Tool(t, "xmllint"), "--nonet", "--noout", "--schema", "all.xsd", "-")
		cmd.Dir, cmd.Env, cmd.Stdin = dir, append(os.Environ(), "XML_CATALOG_FILES=catalog.xml"), bytes.NewReader(document)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s\n%s", out, document)
	})
}
