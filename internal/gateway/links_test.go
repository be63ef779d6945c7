package gateway_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func withLinks(config *container.Config) { config.MetaPolicy.AllowLinks = true }

func (w *world) tryLink(lender *testbed.User, path string, lasts time.Duration) (*stubs.CreateLinkResponse, error) {
	order := &stubs.CreateLink{Resource: w.door.resource(path), Until: w.Clock.Now().Add(lasts)}
	return lender.Manager().CreateLink(w.t.Context(), order)
}

// link returns the address and the ID of a link that lasts a day.
func (w *world) link(lender *testbed.User, path string) (string, stubs.LinkID) {
	w.t.Helper()
	made, err := w.tryLink(lender, path, 24*time.Hour)
	require.NoError(w.t, err)
	return string(made.Address), made.Link.ID
}

// guest sends a request with no credential.
func (w *world) guest(method, address string, headers ...string) answer {
	w.t.Helper()
	return w.as(w.As(nil), method, address, "", headers...)
}

func secretOf(link string) string {
	_, rest, _ := strings.Cut(link, address.LinkPath)
	key, _, _ := strings.Cut(rest, "/")
	return key[access.LinkIDLength+1:]
}

func TestALinkReadsItsOwnDirectoryAndNothingElse(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable, withLinks)
	w.put("optics/raw/page.html", "<script>alert(location)</script>")
	w.put("optics/raw/deep/a b#.dat", "deep")
	w.put("optics/raw2/key", "secret")
	link, id := w.link(w.alice, "/data/optics/raw")
	require.Regexp(t, "^"+w.URL+"/link/"+string(id)+"-[A-Z2-7]{26}/raw/$", link)

	w.guest("GET", link+"run2.dat?utm_source=mail", "Referer: "+link).is(t, 200, "second run")
	row := w.lastRow()
	assert.Equal(t, []any{stubs.LoanKindGateway, w.alice.DN, w.alice.DN.String() + "/CN=link " + string(id), w.door.resource("/data/optics/raw/run2.dat")},
		[]any{row.Kind, row.Lender, row.Borrower.String(), row.Resource})
	w.guest("GET", link+"deep/a%20b%23.dat", "Range: bytes=1-2").is(t, 206, "ee")

	file := w.guest("GET", link+"page.html")
	for name, value := range map[string]string{
		"Content-Disposition": "attachment; filename=page.html", "Content-Type": "application/octet-stream", "Cache-Control": "no-store",
		"Content-Security-Policy": "sandbox; default-src 'none'", "Referrer-Policy": "no-referrer",
	} {
		assert.Equal(t, value, file.header.Get(name))
	}
	page := w.guest("GET", link+"deep", "Accept: text/html")
	assert.Contains(t, page.body, `href="./deep/a%20b%23.dat"`)
	assert.NotRegexp(t, "optics|Alice|"+secretOf(link), page.body)
	assert.NotContains(t, page.header.Get("Content-Security-Policy"), "allow-scripts")
	listed := w.guest("PROPFIND", link, "Depth: 1").body
	assert.Contains(t, listed, ">"+link+"deep/<")
	assert.NotContains(t, listed, "/gateway/")

	for _, method := range []string{"PUT", "DELETE", "MKCOL", "MOVE", "COPY", "POST"} {
		w.guest(method, link+"run2.dat").refused(t, 405, refusal.MethodNotAllowed)
	}
	for _, path := range []string{"../run1.dat", "%2e%2e/run1.dat", "..%2frun1.dat", "%252e%252e/run1.dat"} {
		w.guest("GET", link+path).refused(t, 400, refusal.UnsafePath)
	}
	assert.Equal(t, refusal.UnsafePath.Name, w.lastEvent(w.alice).Refusal)
	for _, other := range []string{
		strings.TrimSuffix(link, "/") + "2/key", strings.TrimSuffix(link, "raw/"), link + w.path(link),
		strings.Replace(link, secretOf(link), strings.Repeat("A", 26), 1), strings.Replace(link, "-"+secretOf(link), "", 1),
	} {
		w.guest("GET", other).refused(t, 404, refusal.UnknownLink)
	}
	w.guest("PROPFIND", w.URL+"/"+w.path(link), "Depth: 0")
	assert.NotContains(t, fmt.Sprint(w.Log(), w.Dump(), w.door.visits()), secretOf(link))
}

func TestALinkToAFileServesOnlyThatFile(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly, withLinks)
	link, _ := w.link(w.alice, "/data/optics/run1.dat")
	require.True(t, strings.HasSuffix(link, "/run1.dat"))
	w.guest("GET", link).is(t, 200, "0123456789")

	require.NoError(t, os.Remove(filepath.Join(w.dir, "data/optics/run1.dat")))
	w.put("optics/run1.dat/new", "secret")
	w.guest("GET", link).refused(t, 403, refusal.OutsideShare)
	w.guest("PROPFIND", link, "Depth: 1").refused(t, 403, refusal.OutsideShare)
	w.guest("GET", link+"/new").refused(t, 404, refusal.UnknownLink)
}

func TestOnlyTheLenderMakesALinkWithinHerTerms(t *testing.T) {
	t.Parallel()
	w := newWorld(t, stubs.Terms{Gateway: true}, withLinks, func(c *container.Config) { c.MetaPolicy.LimitedProxiesMayGrant = false })
	w.alice.Share(w.group, w.door.resource("/data/diary"), stubs.Terms{})
	w.share(w.alice, "/data/optics-private", stubs.Terms{Gateway: true, Borrowers: []gsi.DN{w.bob.DN}})
	limited := w.As(w.CA.Proxy(w.alice.Certificate, toypki.Limited()))
	for _, c := range []struct {
		who   *testbed.User
		path  string
		lasts time.Duration
		want  refusal.Code
	}{
		{w.bob, "/data/optics", time.Hour, refusal.NotShared},
		{limited, "/data/optics", time.Hour, refusal.LimitedProxy},
		{w.alice, "/data", time.Hour, refusal.NotShared},
		{w.alice, "/data/optics/missing", time.Hour, refusal.NotShared},
		{w.alice, "/data/diary", time.Hour, refusal.OutsideTerms},
		{w.alice, "/data/optics-private", time.Hour, refusal.OutsideTerms},
		{w.alice, "/data/optics", 0, refusal.InvalidValue},
		{w.alice, "/data/optics", 31 * 24 * time.Hour, refusal.OverCeiling},
	} {
		_, err := w.tryLink(c.who, c.path, c.lasts)
		testbed.Refused(t, err, c.want)
	}

	shareEnds := w.Clock.Now().Add(time.Hour)
	w.share(w.alice, "/data/optics", stubs.Terms{Gateway: true, Until: shareEnds})
	link, id := w.link(w.alice, "/data/optics")
	w.share(w.alice, "/data/optics", readOnly)
	status, err := w.alice.Manager().GetStatus(t.Context(), nil)
	require.NoError(t, err)
	assert.Equal(t, shareEnds, status.Status.Links[0].Ends, "a longer share prolongs no link")

	_, err = w.bob.Manager().RevokeLink(t.Context(), &stubs.RevokeLink{ID: id})
	testbed.Refused(t, err, refusal.UnknownLink)
	w.guest("GET", link+"run1.dat").is(t, 200, "0123456789")
	_, err = limited.Manager().RevokeLink(t.Context(), &stubs.RevokeLink{ID: id})
	require.NoError(t, err)
}

func TestALinkDiesForGoodAndInMidTransfer(t *testing.T) {
	t.Parallel()
	const shared = "/data/optics-private"
	type scene struct {
		*world
		id stubs.LinkID
	}
	reconfigure := func(w scene, change func(*container.MetaPolicy)) {
		before := w.Config.MetaPolicy
		change(&w.Config.MetaPolicy)
		w.Restart()
		w.Config.MetaPolicy = before
		w.Restart()
	}
	revokeAs := func(w scene, user *testbed.User) {
		_, err := user.Manager().RevokeLink(w.t.Context(), &stubs.RevokeLink{ID: w.id})
		require.NoError(w.t, err)
	}
	for name, c := range map[string]struct {
		end      func(scene)
		restarts bool
	}{
		"she revokes it":       {end: func(w scene) { revokeAs(w, w.carol) }},
		"the owner revokes it": {end: func(w scene) { revokeAs(w, w.alice) }},
		"it reaches its end":   {end: func(w scene) { w.Clock.Advance(2 * time.Minute) }},
		"she is removed":       {end: func(w scene) { w.remove(w.alice, w.carol) }},
		"she names borrowers":  {end: func(w scene) { w.share(w.carol, shared, stubs.Terms{Gateway: true, Borrowers: []gsi.DN{w.bob.DN}}) }},
		"she unshares": {end: func(w scene) {
			_, err := w.carol.Group(w.group).RemoveResourceFromGroup(w.t.Context(), &stubs.RemoveResourceFromGroup{Resource: w.door.resource(shared)})
			require.NoError(w.t, err)
		}},
		"she withdraws": {end: func(w scene) {
			ended, err := w.carol.Manager().Withdraw(w.t.Context(), &stubs.Withdraw{})
			require.NoError(w.t, err)
			assert.Equal(w.t, 1, ended.Withdrawal.Links)
		}},
		"links were off for a while": {restarts: true, end: func(w scene) {
			reconfigure(w, func(m *container.MetaPolicy) { m.AllowLinks = false })
		}},
		"the ceiling was lower for a while": {restarts: true, end: func(w scene) {
			reconfigure(w, func(m *container.MetaPolicy) { m.MaxLinkLifetime = duration.Value(time.Minute) })
			w.Clock.Advance(time.Minute)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, readOnly, withLinks)
			w.carol.Join(w.group)
			w.share(w.carol, shared, readOnly)
			made, err := w.tryLink(w.carol, shared, 2*time.Minute)
			require.NoError(t, err)
			link := string(made.Address) + "key"
			w.guest("GET", link).is(t, 200, "secret")
			if c.restarts {
				c.end(scene{w, made.Link.ID})
			} else {
				w.hang()
				response, err := w.start(w.As(nil), "GET", link, nil)
				require.NoError(t, err)
				defer response.Body.Close()
				_, err = io.ReadFull(response.Body, make([]byte, len("start")))
				require.NoError(t, err)
				c.end(scene{w, made.Link.ID})
				w.DoChores()
				isCut(t, response.Body)
			}
			w.guest("HEAD", link).refused(t, 404, refusal.UnknownLink)
			w.carol.Join(w.group)
			w.share(w.carol, shared, readOnly)
			w.guest("HEAD", link).refused(t, 404, refusal.UnknownLink)
			w.DoChores()
			assert.Empty(t, w.Dump()["links"])
		})
	}
}

func TestALinkWaitsForALapsedProxyAndTellsItsHolderNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly, withLinks)
	made, err := w.tryLink(w.alice, "/data/optics/run1.dat", 2*testbed.DelegationLifetime)
	require.NoError(t, err)
	w.Clock.Advance(testbed.DelegationLifetime)
	refused := w.guest("GET", string(made.Address))
	refused.refused(t, 403, refusal.NoLiveLender)
	assert.NotRegexp(t, "Alice|optics", refused.body)
	listed, err := w.alice.Manager().ListLinks(t.Context(), nil)
	require.NoError(t, err)
	assert.Contains(t, listed.Links[0].Reason, "stored proxy")

	w.alice.Store(w.group, time.Hour)
	w.guest("GET", string(made.Address)).is(t, 200, "0123456789")
}

func TestALendersLinksShareOneAllowanceThatIsNotHerOwn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly, withLinks)
	first, _ := w.link(w.alice, "/data/optics/run1.dat")
	second, _ := w.link(w.alice, "/data/optics/run1.dat")
	w.Config.RateLimit = 1
	w.Restart()
	for range 10 {
		w.guest("HEAD", first).is(t, 200, "")
	}
	w.guest("HEAD", second).refused(t, 429, refusal.RateLimited)
	w.as(w.alice, "HEAD", w.root+"/run1.dat", "").is(t, 200, "")
}

func TestByDefaultNothingIsServedWithoutACredential(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly)
	_, err := w.tryLink(w.alice, "/data/optics", time.Hour)
	assert.Contains(t, testbed.Refused(t, err, refusal.NotPermitted).Description, "allow_links")
	assert.Equal(t, w.Container.Base(), w.Container.GuestBase())
	before := w.Dump()
	for _, path := range []string{"/link/", "/link/abcdefghij-" + strings.Repeat("A", 26) + "/optics/", "/download/", "/download/A"} {
		assert.Contains(t, w.guest("GET", w.URL+path).body, "there is no service at")
	}
	w.guest("GET", w.root+"/run1.dat").refused(t, 403, refusal.NoCredential)
	assert.Empty(t, w.door.visits())
	assert.Equal(t, before, w.Dump())
}

func TestTheGuestAddressHasItsOwnCertificateAndNamesItself(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly, withLinks)
	dir := t.TempDir()
	install := func() []byte {
		credential := w.CA.Host()
		files, err := w.CA.WriteHost(dir, credential)
		require.NoError(t, err)
		w.Config.GuestCert, w.Config.GuestKey = files.Cert, files.Key
		return credential.Chain[0].Raw
	}
	first := install()
	port, err := pgtest.FreePort()
	require.NoError(t, err)
	w.Config.Guest = fmt.Sprint("127.0.0.1:", port)
	w.Config.GuestURL, err = address.ParseBase("https://" + w.Config.Guest)
	require.NoError(t, err)
	w.Restart()
	guest := w.Config.GuestURL.String()
	served := func() []byte {
		config := w.CA.Trust.ClientTLS(nil, "localhost", w.Clock.Now)
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return nil, errors.New("a browser would prompt for a certificate")
		}
		connection, err := tls.Dial("tcp", w.Config.Guest, config)
		require.NoError(t, err)
		defer connection.Close()
		return connection.ConnectionState().PeerCertificates[0].Raw
	}
	assert.Equal(t, first, served())
	second := install()
	assert.Equal(t, second, served())

	link, _ := w.link(w.alice, "/data/optics")
	require.True(t, strings.HasPrefix(link, guest+"/link/"))
	w.guest("GET", link+"run1.dat").is(t, 200, "0123456789")
	assert.Contains(t, w.guest("PROPFIND", link, "Depth: 1").body, link+"run1.dat")
	assert.Contains(t, w.guest("GET", guest+address.ServicesPath+"GroupManagerService?wsdl").body, `location="`+guest)
	w.as(w.bob, http.MethodGet, guest+w.path(w.root), "").refused(t, 403, refusal.NoCredential)

	w.Stop()
	good := w.Config
	good.Listen, good.Guest = "127.0.0.1:0", "127.0.0.1:0" // another test may have taken the ports by now
	for says, spoil := range map[string]func(*container.Config){
		"--guest :443":                           func(c *container.Config) { c.Guest = "" },
		"give both":                              func(c *container.Config) { c.GuestKey = "" },
		"guests need another host or port":       func(c *container.Config) { c.PublicURL = c.GuestURL },
		"the console needs another host or port": func(c *container.Config) { c.Console, c.ConsoleURL = "127.0.0.1:0", guest },
		"every link must end":                    func(c *container.Config) { c.MetaPolicy.MaxLinkLifetime = 0 },
	} {
		w.Config = good
		spoil(&w.Config)
		assert.ErrorContains(t, w.Start(), says)
	}
}

func TestOneLinkCannotTakeAllOfItsLendersRequests(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly, withLinks)
	busy, _ := w.link(w.alice, "/data/optics/run1.dat")
	other, _ := w.link(w.alice, "/data/optics/run1.dat")
	w.door.answerOnly("GET", func(out http.ResponseWriter, r *http.Request) {
		out.Header().Set("Content-Type", "a/b")
		_, _ = io.WriteString(out, "the start")
		out.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	guest := w.As(nil)
	for range 16 {
		response, err := w.start(guest, "GET", busy, nil)
		require.NoError(t, err)
		defer response.Body.Close()
	}
	w.guest("HEAD", busy).refused(t, 429, refusal.TooManyTransfers)
	w.guest("HEAD", other).is(t, 200, "")
}
