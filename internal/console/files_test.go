package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/ftptest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// withGuests uses SQLite, since on PostgreSQL the guest address must be known before it listens.
func withGuests(c *container.Config) {
	testbed.OnSQLite(c)
	c.Guest = "127.0.0.1:0"
}

// A filesScene is a scene in which Alice shares a directory of GridFTP storage through the gateway.
type filesScene struct {
	scene
	dir    string
	shared resource.URL
}

func newFilesScene(t *testing.T, options ...func(*container.Config)) filesScene {
	t.Helper()
	ca, err := toypki.New(filepath.Join(t.TempDir(), "certificates"), toypki.Options{ECKeys: true})
	require.NoError(t, err)
	ports, err := egress.ParseRule("localhost:1024-65535")
	require.NoError(t, err)
	bed := testbed.NewWithCA(t, ca, append(options, withConsole, func(c *container.Config) { c.AllowHost = []egress.Rule{ports} })...)
	s := filesScene{scene: scene{Bed: bed, t: t, alice: bed.User("Alice"), bob: bed.User("Bob")}, dir: filepath.Join(t.TempDir(), "data")}
	s.shared = resource.MustParse("gsiftp://" + ftptest.Start(t, ca.Host()).Address + s.dir)
	s.put("run1.dat", "first")
	s.put("raw/<b>100% #2?.html", "<script>second</script>")
	s.group = s.alice.Create("optics", open)
	s.alice.Share(s.group, s.shared, stubs.Terms{Gateway: true})
	s.bob.Join(s.group)
	return s
}

func (s filesScene) put(name, content string) {
	require.NoError(s.t, os.MkdirAll(filepath.Dir(filepath.Join(s.dir, name)), 0o755))
	require.NoError(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(content), 0o644))
}

// fetch asks for a whole address, with no cookie.
func (s filesScene) fetch(method, address string) page {
	at, err := url.Parse(address)
	require.NoError(s.t, err)
	return s.browserAt(at).send(method, at.RequestURI(), nil)
}

func TestAMemberBrowsesAShareAndDownloadsFromAnotherOrigin(t *testing.T) {
	t.Parallel()
	s := newFilesScene(t, withGuests)
	s.put("../diary", "secret")
	require.NoError(t, os.Symlink("../diary", filepath.Join(s.dir, "out")))
	b := s.signIn(s.bob)
	top := b.get("/").press("Browse the files").want(http.StatusOK)
	assert.Equal(t, []string{"raw/", "run1.dat"}, top.in("#files").controls())
	assert.Contains(t, top.row("symbolic link").text(), "out")

	file := top.press("raw/").press("<b>100% #2?.html").want(http.StatusOK)
	assert.Equal(t, "<script>second</script>", file.body)
	assert.NotEqual(t, b.origin.Host, file.request.URL.Host)
	assert.Equal(t, `attachment; filename="<b>100% #2?.html"`, file.header.Get("Content-Disposition"))
	assert.Contains(t, s.signIn(s.alice).get("/ledger").text(), "Bob Example used the gateway as you")

	download := pathOf(s.group) + "/download?share=" + url.QueryEscape(s.shared.String()) + "&path="
	for path, status := range map[string]int{"out": 403, "raw": 403, "missing": 404, "%252e%252e%252fdiary": 400} {
		assert.NotContains(t, b.get(download+path).want(status).body, "secret")
	}
	files := top.request.URL.RequestURI()
	b.get(files + "&path=..").want(http.StatusBadRequest)
	b.get(files + "&path=missing").want(http.StatusNotFound)
	assert.Equal(t, "first", b.get(files+"&path=run1.dat").in("#files").press("run1.dat").body)
	for _, address := range []string{files, download + "run1.dat"} {
		s.browserAt(b.origin).get(address).want(http.StatusForbidden)
		assert.Contains(t, s.signIn(s.User("Carol")).get(address).want(http.StatusForbidden).text(), "not a member")
	}

	for i := range 120 {
		s.put(fmt.Sprintf("many/%03d", i), "")
	}
	many := b.get(files + "&path=many")
	assert.Contains(t, many.text(), "1–100 of 120")
	assert.Equal(t, []string{"Search", "119"}, many.press("Search", "q", "119").in("#files").controls())
}

func TestATicketIsForOneFileAndIsDecidedAfresh(t *testing.T) {
	t.Parallel()
	s := newFilesScene(t, func(c *container.Config) { c.MetaPolicy.AllowLinks = true })
	for _, c := range []struct {
		end    func(home page)
		status int
	}{
		{func(page) { s.Clock.Advance(time.Minute) }, http.StatusNotFound},
		{func(home page) { home.press("Sign out") }, http.StatusNotFound},
		{func(page) {
			_, err := s.alice.Group(s.group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: s.bob.DN})
			require.NoError(t, err)
		}, http.StatusForbidden},
	} {
		home := s.signIn(s.bob).get("/")
		ticket := home.press("Browse the files").press("run1.dat").want(http.StatusOK).request.URL.String()
		assert.Equal(t, "first", s.fetch(http.MethodGet, ticket+"/../raw").body)
		s.fetch(http.MethodDelete, ticket).want(http.StatusMethodNotAllowed)
		assert.NotContains(t, fmt.Sprint(s.Log(), s.Dump()), path.Base(ticket))
		c.end(home)
		s.fetch(http.MethodGet, ticket).want(c.status)
	}
}

func TestALinkStaysWithinItselfAndItsShareAndIsRevokedAtHome(t *testing.T) {
	t.Parallel()
	s := newFilesScene(t, func(c *container.Config) { c.MetaPolicy.AllowLinks = true })
	s.put("raw/own", "own")
	s.put("../private/own", "secret")
	require.NoError(t, os.Symlink("../run1.dat", filepath.Join(s.dir, "raw/up")))
	require.NoError(t, os.Symlink("own", filepath.Join(s.dir, "raw/beside")))
	made, err := s.alice.Manager().CreateLink(t.Context(), &stubs.CreateLink{
		Resource: resource.MustParse(s.shared.String() + "/raw"), Until: s.Clock.Now().Add(time.Hour), Label: "for <Dana>",
	})
	require.NoError(t, err)
	link := string(made.Address)
	assert.Equal(t, "own", s.fetch(http.MethodGet, link+"beside").body)
	s.fetch(http.MethodGet, link+"up").want(http.StatusForbidden)

	require.NoError(t, os.RemoveAll(filepath.Join(s.dir, "raw")))
	require.NoError(t, os.Symlink("../private", filepath.Join(s.dir, "raw")))
	s.fetch(http.MethodGet, link+"own").want(http.StatusForbidden)

	home := s.signIn(s.alice).get("/").in("#links").row("for <Dana>").press("Revoke").want(http.StatusOK)
	assert.Empty(t, home.all("#links"))
	s.fetch(http.MethodGet, link).want(http.StatusNotFound)
}

func TestWithoutGuestsNoFilesAreOffered(t *testing.T) {
	t.Parallel()
	s := newFilesScene(t)
	b := s.signIn(s.bob)
	assert.NotContains(t, b.get("/").text()+b.get(pathOf(s.group)).text(), "Browse the files")
	for _, page := range []string{"/files", "/download"} {
		b.get(pathOf(s.group) + page + "?path=run1.dat&share=" + url.QueryEscape(s.shared.String())).want(http.StatusNotFound)
	}
}
