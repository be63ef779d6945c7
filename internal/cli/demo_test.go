package cli_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
)

func TestTheKeptDemoCanBeUsedFromAShellAndABrowser(t *testing.T) {
	t.Parallel()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	narration, output := io.Pipe()
	status := make(chan int, 1)
	go func() {
		status <- cli.Run(ctx, cli.Env{Args: []string{"demo", "--keep"}, Stdout: output, Stderr: output})
		output.Close()
	}()
	var told strings.Builder
	for lines := bufio.NewScanner(narration); !strings.Contains(told.String(), "container's log") && lines.Scan(); {
		told.WriteString(lines.Text() + "\n")
	}
	require.Regexp(t, `(?s)403 Forbidden.*Step 1\..*--gateway.*Step 10\..*Copied 1 file.*Bob leaves.*403 Forbidden.*borrow.*200 OK.*link create.*Dana.*200 OK: wavelength.*container's log`, told.String())

	_, pasted, _ := strings.Cut(told.String(), "# to act as Bob\n")
	pasted, _, _ = strings.Cut(pasted, "\n\n")
	asBob := strings.Split(strings.NewReplacer("export ", "", "'", "").Replace(pasted), "\n")
	assert.Regexp(t, `optics +open +member`, runAs(t, asBob, "group", "list", "--mine").stdout)

	response, err := http.Get(regexp.MustCompile(`http://localhost:\S+`).FindString(told.String()))
	require.NoError(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, response.StatusCode)
	assert.Contains(t, string(page), "Alice Example")

	interrupt()
	assert.Zero(t, <-status)
}
