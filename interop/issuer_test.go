//go:build interop

package interop_test

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// startIssuer runs oidc-provider with the container's host certificate, and returns its URL. That is at localhost, and
// the console at 127.0.0.1, so a browser takes them for different sites.
func startIssuer(t *testing.T, bed *testbed.Bed, console string) string {
	t.Helper()
	if _, err := os.Stat("testdata/oidc/node_modules/oidc-provider"); err != nil {
		testenv.Missing(t, "oidc-provider is not installed; run: npm ci --prefix interop/testdata/oidc")
	}
	var problems bytes.Buffer
	node := exec.Command(testenv.Tool(t, "node"), "testdata/oidc/provider.mjs", bed.Config.Cert, bed.Config.Key, console)
	node.Stderr = &problems
	lifeline, err := node.StdinPipe() // it exits when this closes, as it does if the test binary dies
	require.NoError(t, err)
	stdout, err := node.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, node.Start())
	t.Cleanup(func() {
		_ = lifeline.Close()
		if err := node.Wait(); err != nil || t.Failed() {
			t.Logf("oidc-provider ended with %v:\n%s", err, &problems)
		}
	})
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if address, ready := strings.CutPrefix(lines.Text(), "listening at "); ready {
			return address
		}
	}
	t.Fatal("oidc-provider did not start")
	return ""
}

var (
	formAction  = regexp.MustCompile(`<form [^>]*action="([^"]+)"`)
	hiddenField = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// confirmDevice opens the address that gridshare login printed, and sends each form that follows as the named user.
func confirmDevice(t *testing.T, bed *testbed.Bed, address, name string) {
	t.Helper()
	jar, _ := cookiejar.New(nil) // never fails
	browser := &http.Client{Jar: jar, Transport: bed.As(nil).HTTP.Transport}
	response, err := browser.Get(address)
	for {
		require.NoError(t, err)
		page, _ := io.ReadAll(response.Body) // a short page fails the checks below
		require.NoError(t, response.Body.Close())
		require.Equal(t, http.StatusOK, response.StatusCode, "%s", page)
		action := formAction.FindSubmatch(page)
		if action == nil {
			require.Contains(t, string(page), "Sign-in Success")
			return
		}
		form := url.Values{"login": {name}, "password": {"any"}}
		for _, field := range hiddenField.FindAllSubmatch(page, -1) {
			form.Set(string(field[1]), string(field[2]))
		}
		response, err = browser.PostForm(string(action[1]), form)
	}
}
