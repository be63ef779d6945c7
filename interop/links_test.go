//go:build interop

package interop_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// allowingLinks returns the flags of a server that allows links, and reaches the rig's storage.
func allowingLinks(t *testing.T) []string {
	config := filepath.Join(t.TempDir(), "gridshare.toml")
	require.NoError(t, os.WriteFile(config, []byte("meta_policy.allow_links = true\n"), 0o644))
	return []string{"--config", config, "--guest", "127.0.0.1:0", "--allow-host", gridFTPPorts}
}

func TestALinkWorksWithCurlAndWgetOnRealStorage(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *gridrig.Rig, *gridrig.User) *gridrig.Storage{
		"GridFTP": func(t *testing.T, rig *gridrig.Rig, u *gridrig.User) *gridrig.Storage { return rig.GridFTP(t, u) },
		"XRootD": func(t *testing.T, rig *gridrig.Rig, u *gridrig.User) *gridrig.Storage {
			return &rig.XRootD(t, u).Storage
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rig, dir := gridrig.New(t), t.TempDir()
			alice := rig.User(t, "Alice")
			storage := start(t, rig, alice)
			files := map[string]string{
				"run1.dat": "0123456789", "empty": "", "raw/run 2 #é.dat": "second run", "raw/large.dat": strings.Repeat("0123456789", 2_000),
			}
			for name, content := range files {
				storage.Put(t, "optics/data/"+name, content)
			}
			storage.Put(t, "optics/draft", "secret")
			server := install(t, rig, allowingLinks(t)...)
			server.must(alice, "group", "create", "optics")
			server.must(alice, "share", "optics", storage.URL+"/optics", "--gateway", "--writable")
			link, alone := strings.CutSuffix(server.must(alice, "link", "create", storage.URL+"/optics/data", "--until", "1d"), "/data/\n")
			require.True(t, alone && strings.HasPrefix(link, "https://") && !strings.HasPrefix(link, server.url), link)

			// Dana has no certificate, and no environment. The rig's CA stands in for a public one.
			dana := func(tool string, args ...string) (string, error) {
				command := exec.CommandContext(t.Context(), testenv.Tool(t, tool), args...)
				command.Dir, command.Env = dir, []string{"LC_ALL=C.UTF-8"}
				output, err := command.CombinedOutput()
				return string(output), err
			}
			curl := func(args ...string) string {
				output, err := dana("curl", append([]string{"-sS", "--path-as-is", "-w", " %{http_code}", "--capath", rig.CA.Dir}, args...)...)
				require.NoError(t, err, output)
				return output
			}
			output, err := dana("wget", "-nv", "-r", "-nH", "--cut-dirs=2", "-R", "index.html*", "--ca-directory", rig.CA.Dir, link+"/data/")
			require.NoError(t, err, output)
			assert.Equal(t, files, filesBeneath(t, filepath.Join(dir, "data")))
			assert.Equal(t, "234 206", curl("-r", "2-4", link+"/data/run1.dat"))
			assert.Contains(t, curl(link+"/data/"), "raw/\n")
			assert.Regexp(t, " 405$", curl("-T", "data/run1.dat", link+"/data/new"))
			assert.Regexp(t, " 400$", curl(link+"/data/../draft"))
			if name == "GridFTP" {
				require.NoError(t, os.Symlink("../draft", filepath.Join(storage.Dir, "optics/data/up")))
				assert.Regexp(t, "symbolic link.*\n 403$", curl(link+"/data/up"))
			}

			file := strings.TrimSpace(server.must(alice, "link", "create", storage.URL+"/optics/draft", "--until", "1h", "--label", "for Dana"))
			assert.Equal(t, " 200", curl("-O", file))
			assert.FileExists(t, filepath.Join(dir, "draft"))
			assert.Regexp(t, `/optics/data/raw/large.dat .*/CN=link \w+`, server.must(alice, "loans"))
			assert.Contains(t, server.must(alice, "status"), "for Dana")
			server.must(alice, "link", "revoke", file)
			assert.Regexp(t, " 404$", curl(file))
			assert.Regexp(t, `^\w{10} .*/optics/data in optics, until .*\n$`, server.must(alice, "link", "list"))
			server.must(alice, "withdraw", "--yes")
			assert.Regexp(t, " 404$", curl(link+"/data/run1.dat"))
		})
	}
}

// saves clicks a link, and returns the content of the file that the browser saves under that name.
func (c *chromium) saves(name string) string {
	c.t.Helper()
	dir := c.t.TempDir()
	_, err := chromedp.Call(c.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir})
	require.NoError(c.t, err)
	c.do(chromedp.Click(chromedp.JSPath(fmt.Sprintf(`[...document.links].find(e => e.textContent == %q)`, name))))
	var content []byte
	require.Eventually(c.t, func() bool {
		content, err = fs.ReadFile(os.DirFS(dir), name)
		return err == nil && len(content) > 0
	}, time.Minute, 20*time.Millisecond)
	return string(content)
}

func TestChromiumDownloadsFromTheConsoleAndByALink(t *testing.T) {
	const page = "<script>fetch('/?' + location)</script>"
	rig := gridrig.New(t)
	owner := rig.User(t, "Alice")
	storage := rig.GridFTP(t, owner)
	storage.Put(t, "optics/plot.html", page)
	storage.Put(t, "optics/calibration-"+strings.Repeat("0123456789", 12)+".root", strings.Repeat("x", 2_500_000))
	for i := range 130 {
		storage.Put(t, fmt.Sprintf("optics/raw/run %03d.dat", i), strings.Repeat("x", i*997))
	}
	require.NoError(t, os.Mkdir(filepath.Join(storage.Dir, "optics/empty"), 0o755))
	require.NoError(t, os.Symlink("..", filepath.Join(storage.Dir, "optics/home")))
	ports, err := egress.ParseRule(gridFTPPorts)
	require.NoError(t, err)
	bed := testbed.NewWithCA(t, rig.CA, func(config *container.Config) {
		config.Console, config.Guest, config.AllowHost, config.MetaPolicy.AllowLinks = "127.0.0.1:0", "127.0.0.1:0", []egress.Rule{ports}, true
	})
	alice, bob, shared := bed.As(owner.Proxy(t)), bed.User("Bob"), resource.MustParse(storage.URL+"/optics")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Store(optics, time.Hour)
	alice.Share(optics, shared, stubs.Terms{Gateway: true})
	bob.Join(optics)
	link, err := alice.Manager().CreateLink(t.Context(), &stubs.CreateLink{Resource: shared, Until: bed.Clock.Now().Add(72 * time.Hour), Label: "For Dana's thesis"})
	require.NoError(t, err)

	c := startChromium(t, bed)
	c.signIn(bob)
	c.look("borrower-home")
	require.Equal(t, 200, c.press("Browse the files"))
	c.look("files")
	assert.Equal(t, page, c.saves("plot.html"))
	top := evaluate[string](c, "location.href")
	for name, directory := range map[string]string{"empty-files": "empty/", "large-files": "raw/"} {
		c.open(top)
		require.Equal(t, 200, c.press(directory))
		c.look(name)
	}

	require.Equal(t, 200, c.open(string(link.Address)))
	c.look("link")
	assert.Equal(t, page, c.saves("plot.html"))
	require.Equal(t, 200, c.press("empty/"))
	assert.Empty(t, evaluate[string](c, "document.referrer"))
	c.look("empty-link")

	c.signIn(alice)
	c.look("lender-home")
	require.Equal(t, 200, c.press("Revoke"))
	assert.Equal(t, 404, c.open(string(link.Address)))
}
