//go:build interop

package interop_test

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func runIn(t *testing.T, dir string, environ []string, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Dir, command.Env = dir, environ
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s %s:\n%s", program, args, output)
	return string(output)
}

// runsTheDemo runs it far from any checkout, with nothing in its environment.
func runsTheDemo(t *testing.T, program string) {
	t.Helper()
	dir := t.TempDir()
	assert.Contains(t, runIn(t, dir, []string{"TMPDIR=" + dir}, program, "demo"), "== The end.")
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left, "it leaves nothing behind")
}

func TestThePackageRunsTheDemo(t *testing.T) {
	t.Parallel()
	dpkg, dist, root := testenv.Tool(t, "dpkg-deb"), t.TempDir(), t.TempDir()
	runIn(t, "..", append(os.Environ(), "VERSION=1.2.3"), "deploy/mkdist", dist, "linux/"+runtime.GOARCH)
	runIn(t, dist, nil, dpkg, "--extract", "gridshare_1.2.3_"+runtime.GOARCH+".deb", root)

	program := filepath.Join(root, "usr/bin/gridshare")
	runsTheDemo(t, program)
	assert.Contains(t, runIn(t, root, nil, program, "version"), "gridshare 1.2.3")
	binary, err := elf.Open(program)
	require.NoError(t, err)
	defer binary.Close()
	assert.Nil(t, binary.Section(".interp"), "it is static")
	for _, file := range []string{
		"etc/gridshare/gridshare.toml", "lib/systemd/system/gridshare.service",
		"lib/systemd/system/gridshare-backup.service", "lib/systemd/system/gridshare-backup.timer",
		"usr/share/man/man1/gridshare-borrow.1.gz", "usr/share/bash-completion/completions/gridshare",
	} {
		assert.FileExists(t, filepath.Join(root, file))
	}
	hasNoDeadLink(t, filepath.Join(root, "usr/share/doc/gridshare"))
}

var relativeLink = regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)

func hasNoDeadLink(t *testing.T, manual string) {
	t.Helper()
	pages, err := filepath.Glob(filepath.Join(manual, "docs", "*.md"))
	require.NoError(t, err)
	var links int
	for _, page := range append(pages, filepath.Join(manual, "README.md")) {
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		for _, link := range relativeLink.FindAllStringSubmatch(string(text), -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
			require.NoError(t, err, "%s has a dead link", filepath.Base(page))
			links++
		}
	}
	assert.Greater(t, links, len(pages))
}

func TestACloneRunsTheDemo(t *testing.T) {
	t.Parallel()
	git, dir := testenv.Tool(t, "git"), t.TempDir()
	checkout, err := filepath.Abs("..")
	require.NoError(t, err)
	runIn(t, dir, nil, git, "clone", "--quiet", "--depth", "1", "file://"+checkout, "clone")
	runIn(t, filepath.Join(dir, "clone"), append(os.Environ(), "CGO_ENABLED=0", "GOBIN="+dir), "go", "install", "./cmd/gridshare")
	require.NoError(t, os.RemoveAll(filepath.Join(dir, "clone")))
	runsTheDemo(t, filepath.Join(dir, "gridshare"))
}
