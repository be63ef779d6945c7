//go:build compat

package compat

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// A version is gridshare as built from one tree: a release's, or today's.
type version struct {
	name    string
	dir     string // the source
	program string // gridshare
	sdk     string // testdata/sdk, compiled against this version's pkg/
}

// versions returns today's version, and then the releases.
var versions = sync.OnceValues(func() (all []version, err error) {
	root, err := filepath.Abs("..")
	if err != nil {
		return nil, err
	}
	list, err := os.ReadFile("releases.txt")
	if err != nil {
		return nil, err
	}
	all = []version{{name: "today", dir: root}}
	for line := range strings.Lines(string(list)) {
		if commit, name, _ := strings.Cut(strings.TrimSpace(line), " "); commit != "" && commit[0] != '#' {
			dir, err := checkOut(root, commit)
			if err != nil {
				return nil, err
			}
			all = append(all, version{name: name, dir: dir})
		}
	}
	for i := range all {
		err = errors.Join(err, all[i].build(filepath.Join(root, "compat", "testdata", "sdk", "main.go")))
	}
	return all, err
})

// eachRelease runs a check once for every release.
func eachRelease(t *testing.T, check func(t *testing.T, release, today version)) {
	t.Parallel()
	all, err := versions()
	require.NoError(t, err)
	require.NotEmpty(t, all[1:], "releases.txt lists no release")
	for _, release := range all[1:] {
		t.Run(release.name, func(t *testing.T) { check(t, release, all[0]) })
	}
}

// checkOut returns a directory with a commit's files. It is the same each time, so that Go's build cache serves it.
func checkOut(repository, commit string) (string, error) {
	if _, err := run(repository, "git", "cat-file", "-e", commit+"^{commit}"); err != nil {
		if shallow, _ := run(repository, "git", "rev-parse", "--is-shallow-repository"); shallow == "true\n" {
			return "", fmt.Errorf("this clone is shallow and lacks the release %s; run: git fetch --unshallow", commit)
		}
		return "", fmt.Errorf("the release %s must be in this clone's git history: %w", commit, err)
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "gridshare-releases", commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o755); err != nil {
		return "", err
	}
	partial, err := os.MkdirTemp(filepath.Dir(dir), "partial")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(partial)
	archive := filepath.Join(partial, "release.tar")
	if _, err := run(repository, "git", "archive", "--prefix=tree/", "--output", archive, commit); err != nil {
		return "", err
	}
	if _, err := run(partial, "tar", "-xf", archive); err != nil {
		return "", err
	}
	return dir, os.Rename(filepath.Join(partial, "tree"), dir)
}

// build keeps the programs in the tree's bin/, where Go links them again only when they are out of date.
func (v *version) build(sdkSource string) error {
	v.program, v.sdk = filepath.Join(v.dir, "bin", "compat", "gridshare"), filepath.Join(v.dir, "bin", "compat", "sdk")
	for output, source := range map[string]string{v.program: "./cmd/gridshare", v.sdk: sdkSource} {
		if _, err := run(v.dir, "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", output, source); err != nil {
			return fmt.Errorf("build %s: %w", v.name, err)
		}
	}
	return nil
}

// run returns a program's standard output. An error includes its standard error.
func run(dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return string(output), err
}

// gone returns what was there before and is not there now, in order.
func gone(before, now []string) []string {
	missing := slices.DeleteFunc(slices.Clone(before), func(item string) bool { return slices.Contains(now, item) })
	slices.Sort(missing)
	return slices.Compact(missing)
}

func TestAShallowCloneIsExplained(t *testing.T) {
	t.Parallel()
	root, err := filepath.Abs("..")
	require.NoError(t, err)
	clone, absent := t.TempDir(), strings.Repeat("1", 40)
	_, err = run(clone, "git", "clone", "--depth=1", "--no-checkout", "file://"+root, ".")
	require.NoError(t, err)
	_, err = checkOut(clone, absent)
	require.ErrorContains(t, err, "git fetch --unshallow")
}
