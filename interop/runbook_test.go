//go:build interop

package interop_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

const runbookShare = "gsiftp://se.example.org/data"

// A badDay is an installation with the packaged configuration, in which Alice lends to Bob, and which has a backup.
type badDay struct {
	*installation
	users                 map[string]*gridrig.User
	config, data, backups string
}

// TestTheRunbookWorks brings about each trouble of the runbook, runs its commands, and sees that Bob is served as he should be.
func TestTheRunbookWorks(t *testing.T) {
	t.Parallel()
	remove := func(name string) func(*badDay) {
		return func(d *badDay) {
			d.stop()
			require.NoError(d.t, os.Remove(filepath.Join(d.data, name)))
		}
	}
	troubles := map[string]func(*badDay){
		"A lost database":          remove("gridshare.db"),
		"A lost key":               remove("master.key"),
		"A leaked key":             func(*badDay) {},
		"A full disk":              (*badDay).fillDisk,
		"A stolen user credential": func(*badDay) {},
		"A changed host name":      func(*badDay) {},
	}
	page, err := os.ReadFile("../docs/operations.md")
	require.NoError(t, err)
	for title, trouble := range troubles {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			_, section, _ := strings.Cut(string(page), "\n### "+title+"\n")
			section, _, _ = strings.Cut(section, "\n##")
			steps := readSteps(section)
			require.NotEmpty(t, steps)

			dir := t.TempDir()
			if title == "A full disk" {
				mountSmallDisk(t, dir)
			}
			d := newBadDay(t, dir)
			trouble(d)
			for _, step := range steps {
				d.run(step)
			}
			if title == "A stolen user credential" {
				require.ErrorContains(t, d.borrow(), "banned")
				return
			}
			require.NoError(t, d.borrow())
			d.restart()
			require.NoError(t, d.borrow())
		})
	}
}

func newBadDay(t *testing.T, dir string) *badDay {
	rig := gridrig.New(t)
	d := &badDay{
		installation: install(t, rig), users: map[string]*gridrig.User{},
		config: filepath.Join(t.TempDir(), "gridshare.toml"), data: filepath.Join(dir, "data"), backups: filepath.Join(dir, "backups"),
	}
	for _, name := range []string{"admin", "alice", "bob"} {
		d.users[name] = rig.User(t, name)
	}
	packaged, err := os.ReadFile("../deploy/gridshare.toml")
	require.NoError(t, err)
	config := strings.NewReplacer("/var/lib/gridshare", d.data, "/etc/grid-security/gridshare", filepath.Dir(d.hostCert),
		"#administrators = [", fmt.Sprintf("administrators = ['%s'] # ", d.users["admin"].DN)).Replace(string(packaged))
	config = fmt.Sprintf("cert_dir = %q\nvoms_dir = %q\n%s", rig.CA.Dir, rig.VOMSDir, config)
	require.NoError(t, os.WriteFile(d.config, []byte(config), 0o600))
	d.flags = []string{"--config", d.config}
	d.restart()

	d.must(d.users["alice"], "group", "create", "optics", "--admission", "open")
	d.must(d.users["alice"], "share", "optics", runbookShare)
	d.must(d.users["bob"], "join", "optics")
	require.NoError(t, d.borrow())

	unit, err := os.ReadFile("../deploy/gridshare-backup.service")
	require.NoError(t, err)
	nightly := regexp.MustCompile(`ExecStart=/usr/bin/(.*)`).FindStringSubmatch(string(unit))[1]
	require.NoError(t, os.Mkdir(d.backups, 0o700))
	d.run(&manualStep{command: strings.NewReplacer("/etc/gridshare/gridshare.toml", "$CONFIG", "/var/backups/gridshare", "$BACKUPS").Replace(nightly)})
	return d
}

func (d *badDay) borrow() error {
	_, err := d.try(d.users["bob"], "borrow", runbookShare, "--out", filepath.Join(d.t.TempDir(), "loan.pem"))
	return err
}

func (d *badDay) run(step *manualStep) {
	if strings.HasPrefix(step.command, "systemctl ") {
		require.Regexp(d.t, `^systemctl (re)?start gridshare$`, step.command)
		d.restart()
		return
	}
	shell := exec.CommandContext(d.t.Context(), "sh", "-c", step.command)
	if user := d.users[step.user]; user != nil {
		shell.Env = user.Env()
	}
	shell.Env = append(shell.Env, "PATH="+filepath.Dir(d.program)+":"+os.Getenv("PATH"), "GRIDSHARE_SERVER="+d.url,
		"CONFIG="+d.config, "DATA="+d.data, "BACKUPS="+d.backups, "BOB="+d.users["bob"].DN.String(),
		"URL="+strings.Replace(d.url, "127.0.0.1", "localhost", 1))
	output, err := shell.CombinedOutput()
	require.Equal(d.t, step.fails, err != nil, "%s:\n%s", step.command, output)
	for _, line := range step.shows {
		pattern := strings.NewReplacer(`\.\.\.`, `.*`, " ", " +").Replace(regexp.QuoteMeta(line))
		require.Regexp(d.t, "(?m)^"+pattern+"$", string(output), step.command)
	}
}

func mountSmallDisk(t *testing.T, dir string) {
	if output, err := exec.Command("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", dir).CombinedOutput(); err != nil {
		t.Skipf("this account cannot mount a small disk: %v: %s", err, output)
	}
	t.Cleanup(func() { require.NoError(t, exec.Command("umount", dir).Run()) })
}

// fillDisk has an old backup take all the space that is left.
func (d *badDay) fillDisk() {
	old, lastWeek := filepath.Join(d.backups, "old.backup"), time.Now().AddDate(0, 0, -7)
	require.Error(d.t, os.WriteFile(old, make([]byte, 8<<20), 0o600))
	require.NoError(d.t, os.Chtimes(old, lastWeek, lastWeek))
	require.ErrorContains(d.t, d.borrow(), "try again")
}
