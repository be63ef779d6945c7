package cli_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/testkit/webproxytest"
)

func TestCommandsGetThroughAWebProxy(t *testing.T) {
	s := newStorageScene(t)
	blocked := closedPort(t).String()
	proxy := webproxytest.Start(t, map[string]string{blocked: s.bed.Config.Listen})
	s.must(append(s.asBob, "HTTPS_PROXY="+blocked), "ls", s.url)

	var err error
	s.bed.Config.PublicURL, err = address.ParseBase("https://" + blocked)
	require.NoError(t, err)
	s.bed.Restart()
	behind := append(s.bob.Env(), "GRIDSHARE_SERVER=https://"+blocked, "HTTPS_PROXY="+proxy.URL)
	dir := t.TempDir()
	assert.Equal(t, "data/\n", s.must(behind, "ls", s.url))
	s.must(behind, "cp", "-r", s.url+"/data/", dir)
	assert.FileExists(t, dir+"/sub/b")

	assert.Regexp(t, `^gridshare: nothing listens at [^\n]*\n$`, runAs(t, append(behind, "no_proxy=127.0.0.1"), "whoami").stderr)
	assert.Regexp(t, `^gridshare: nothing listens at .*\n  through the proxy in https_proxy, `+proxy.Address+`: it answered 407`,
		runAs(t, append(behind, "https_proxy=batch:wrong@"+proxy.Address), "whoami").stderr)
}

func TestALoginGetsThroughAWebProxy(t *testing.T) {
	s := newLoginScene(t)
	s.must(s.dana, "login")
	blocked, issuer := closedPort(t).String(), regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(s.issuer.URL)
	files, _ := filepath.Glob(s.home + "/.local/state/gridshare/*.json")
	require.Len(t, files, 1)
	stored, err := os.ReadFile(files[0])
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(files[0], regexp.MustCompile(issuer).ReplaceAll(stored, []byte(blocked)), 0o600))
	s.Clock.Advance(2 * time.Hour)
	s.fails("cannot reach the issuer", s.dana, "token")
	s.must(append(s.dana, "HTTPS_PROXY="+webproxytest.Start(t, map[string]string{blocked: issuer}).URL), "token")
}
