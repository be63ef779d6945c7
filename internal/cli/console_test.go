package cli

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestConsolePrintsALinkAndNothingElse(t *testing.T) {
	t.Parallel()
	run := func(bed *testbed.Bed, args ...string) (stdout, stderr string, err error) {
		var out, notes bytes.Buffer
		a := &app{Env: Env{Environ: bed.User("Alice").Env(), Stdout: &out, Stderr: &notes, Now: bed.Clock.Now}}
		defer a.close()
		root := a.rootCommand()
		root.SetArgs(args)
		err = root.ExecuteContext(t.Context())
		return out.String(), notes.String(), err
	}
	bed := testbed.New(t, func(config *container.Config) { config.Console = "127.0.0.1:0" })

	link, note, err := run(bed, "console")
	require.NoError(t, err)
	assert.Contains(t, note, "works once")
	reply, err := bed.As(nil).HTTP.Get(strings.TrimSuffix(link, "\n"))
	require.NoError(t, err)
	defer reply.Body.Close()
	page, err := io.ReadAll(reply.Body)
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, reply.StatusCode)
	assert.Contains(t, string(page), "CN=Alice Example")

	encoded, _, err := run(bed, "console", "--json")
	require.NoError(t, err)
	var result stubs.CreateConsoleLinkResponse
	require.NoError(t, json.Unmarshal([]byte(encoded), &result))
	assert.Equal(t, bed.Clock.Now().Add(5*time.Minute), result.Expires)
	assert.Contains(t, result.Link, "/sign-in?token=")

	link, _, err = run(bed.Peer(), "console")
	require.ErrorContains(t, err, "no console")
	assert.Empty(t, link)
}
