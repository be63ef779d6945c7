package main

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/gridshare/gridshare"

// These tests see what is linked through any chain of imports. depguard, in .golangci.yml, sees only direct ones.

func TestTheProgramLinksNothingFromTesting(t *testing.T) {
	assertLinksNone(t, module+"/cmd/gridshare", `^testing(/|$)|^net/http/httptest$|/testify/|/internal/(testkit|tools)/`)
}

func TestTheSDKLinksNoTOMLParserAndNothingOfTheServer(t *testing.T) {
	assertLinksNone(t, module+"/pkg/...", `toml|^testing(/|$)|^database/sql$|`+module+`/internal/(access|store|testkit)`)
}

func TestTheStoreLinksNoWireType(t *testing.T) {
	assertLinksNone(t, module+"/internal/store", module+`/(pkg/stubs|internal/ws/)`)
}

func assertLinksNone(t *testing.T, pattern, forbidden string) {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{.ImportPath}} {{join .Imports ` `}}", pattern).Output()
	require.NoError(t, err)
	require.Contains(t, string(out), module+"/pkg/gsi ", "go list did not find the packages")
	isForbidden := regexp.MustCompile(forbidden).MatchString
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			assert.False(t, isForbidden(imported) && !isForbidden(paths[0]), "%s imports %s", paths[0], imported)
		}
	}
}
