//go:build interop

package interop_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

func TestLsAndCpOnRealStorage(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *gridrig.Rig, *gridrig.User) *gridrig.Storage{
		"GridFTP": func(t *testing.T, rig *gridrig.Rig, u *gridrig.User) *gridrig.Storage { return rig.GridFTP(t, u) },
		"XRootD": func(t *testing.T, rig *gridrig.Rig, u *gridrig.User) *gridrig.Storage {
			return &rig.XRootD(t, u).Storage
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig := gridrig.New(t)
			alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
			storage := start(t, rig, alice)
			files := map[string]string{
				"run1.dat": "0123456789", "empty": "", "raw/run 2 #é.dat": "second run", "raw/100%.dat": "all",
				"raw/large.dat": strings.Repeat("0123456789", 500_000),
			}
			for name, content := range files {
				storage.Put(t, "optics/data/"+name, content)
			}
			shared, local := storage.URL+"/optics", filepath.Join(t.TempDir(), "copy")
			server := install(t, rig, "--allow-host", gridFTPPorts)
			server.must(alice, "group", "create", "optics", "--admission", "open")
			server.must(alice, "share", "optics", shared, "--gateway", "--writable")
			server.must(bob, "join", "optics")

			assert.Equal(t, "empty\nraw/\nrun1.dat\n", server.must(bob, "ls", shared+"/data"))
			assert.Regexp(t, `\n +10 .* UTC +run 2 #é.dat\n`, server.must(bob, "ls", "-l", shared+"/data/raw/run 2 #é.dat"))

			assert.Contains(t, server.must(bob, "cp", "-r", shared+"/data", local), "Copied 5 files")
			assert.Equal(t, files, filesBeneath(t, local))
			assert.Contains(t, server.must(bob, "cp", "-r", shared+"/data", local), "Copied 0 files; skipped 5")

			assert.Contains(t, server.must(bob, "cp", "-r", local, shared+"/back"), "Copied 5 files")
			assert.Equal(t, files, filesBeneath(t, filepath.Join(storage.Dir, "optics/back")))
			files["run1.dat"] = "9876543210"
			require.NoError(t, os.WriteFile(filepath.Join(local, "run1.dat"), []byte(files["run1.dat"]), 0o644))
			assert.Regexp(t, "Copied 1 file .*skipped 4", server.must(bob, "cp", "-r", local, shared+"/back"))
			assert.Equal(t, files, filesBeneath(t, filepath.Join(storage.Dir, "optics/back")))
		})
	}
}

func filesBeneath(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(content)
		return err
	}))
	return files
}
