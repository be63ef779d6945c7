//go:build interop

package interop_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheConsoleInChromium(t *testing.T) {
	bed := testbed.New(t, func(config *container.Config) { config.Console = "127.0.0.1:0" })
	alice, bob := bed.User("Alice"), bed.User("Bob")
	data := resource.MustParse("gsiftp://se.example.org/data")
	const markup = `<img src=x onerror="document.title='run'"><b>bold</b>`
	optics := alice.Create("optics", stubs.GroupPolicy{Description: markup})
	alice.Share(optics, data, stubs.Terms{})
	bob.Join(optics)

	browser := startChromium(t, bed)
	link := consoleLink(t, alice)
	origin, _, _ := strings.Cut(link, "/sign-in")
	groupPage := origin + "/groups/" + path.Base(string(optics))
	step := func(name string, fn func(t *testing.T)) {
		require.True(t, t.Run(name, func(t *testing.T) { browser.t = t; fn(t) }))
	}

	step("Alice signs in, by keyboard", func(t *testing.T) {
		require.Equal(t, http.StatusOK, browser.open(link))
		assert.Contains(t, browser.text("main"), alice.DN.String())
		browser.do(chromedp.Focus(chromedp.CSS("main button")))
		require.Equal(t, http.StatusOK, browser.load(chromedp.KeyEvent(kb.Enter)))
		assert.Equal(t, "Home", browser.text("h1"))
		assert.Empty(t, evaluate[string](browser, "document.referrer + document.cookie"))
		browser.do(chromedp.KeyEvent(kb.Tab))
		assert.Equal(t, "Skip to the content", evaluate[string](browser, "document.activeElement.textContent"))
	})

	step("she approves Bob, and sees his loan", func(t *testing.T) {
		_, err := bob.Borrow(optics, data)
		testbed.Refused(t, err, refusal.NotMember)
		assert.Contains(t, browser.text("#requests"), bob.DN.String())
		require.Equal(t, http.StatusOK, browser.press("Approve"))
		_, err = bob.Borrow(optics, data)
		require.NoError(t, err)

		browser.press("Ledger")
		assert.Contains(t, browser.text("#timeline"), "Bob Example borrowed from you")
		browser.press("Home")
		assert.Contains(t, browser.text("#holders"), "outstanding")
		assert.NotContains(t, browser.text("#holders"), bob.DN.String())
		browser.do(chromedp.Focus(chromedp.CSS("#holders button.person")), chromedp.KeyEvent(kb.Enter))
		assert.Equal(t, bob.DN.String(), browser.text(":popover-open"))
	})

	step("markup shows as text", func(t *testing.T) {
		odd := gsi.MustParseDN(`/DC=org/CN=<img src=x onerror="document.title='run'">`)
		marked := bed.As(bed.CA.Proxy(bed.CA.Issue(odd)))
		marked.Join(optics)
		browser.open(groupPage)
		assert.Equal(t, markup, browser.text(".description"))
		assert.Contains(t, browser.text("#requests"), odd.String())
		browser.press("Approve")
		marked.Share(optics, data, stubs.Terms{})
		assert.Contains(t, browser.text("[role=status]"), odd.String())
		browser.open(groupPage)
		assert.Contains(t, evaluate[string](browser, `document.querySelector(".picture").textContent`), odd.String())
		assert.Zero(t, evaluate[int](browser, `document.querySelectorAll("main img, main b").length`))
		assert.Equal(t, "optics · gridshare", evaluate[string](browser, "document.title"))
		_, err := marked.Group(optics).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{})
		require.NoError(t, err)
	})

	step("a form on another site is refused, even with the right token", func(t *testing.T) {
		form := fmt.Sprintf(`<form method="post" action="%s/delete"><input name="csrf" value="%s"><button>Go</button></form>`,
			groupPage, evaluate[string](browser, `document.querySelector("[name=csrf]").value`))
		elsewhere := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "text/html")
			fmt.Fprintf(w, `%s<a href="%s">Look</a>`, form, groupPage)
		}))
		elsewhere.TLS = &tls.Config{Certificates: []tls.Certificate{bed.Host.TLSCertificate()}}
		elsewhere.StartTLS()
		defer elsewhere.Close()
		// The first is another port of the console's own host, as the gateway is, so its requests carry the cookie.
		for _, site := range []string{elsewhere.URL, strings.Replace(elsewhere.URL, "127.0.0.1", "localhost", 1)} {
			browser.open(site)
			assert.Equal(t, http.StatusForbidden, browser.press("Go"))
			assert.Contains(t, browser.text("main"), "another site")
		}
		assert.Len(t, alice.Show(optics).Members, 2)

		browser.open(strings.Replace(elsewhere.URL, "127.0.0.1", "localhost", 1))
		assert.Equal(t, http.StatusForbidden, browser.press("Look"))
		assert.Equal(t, http.StatusOK, browser.press("continue to the page"))
	})

	step("she unshares, and Bob's next borrow is refused", func(t *testing.T) {
		browser.press("Home")
		require.Equal(t, http.StatusOK, browser.press("Unshare"))
		assert.Contains(t, browser.text("[role=status]"), "still accepts 1 proxy already lent")
		assert.Contains(t, browser.text("#holders"), "revoked")
		_, err := bob.Borrow(optics, data)
		testbed.Refused(t, err, refusal.NotShared)

		browser.do(chromedp.Click(chromedp.CSS("[role=status] button")))
		browser.do(chromedp.WaitReady(`//button[.="Copied"]`))
	})

	step("a used link and an expired one are refused", func(t *testing.T) {
		browser.press("Sign out")
		assert.Equal(t, http.StatusForbidden, browser.open(link))
		assert.Contains(t, browser.text("main"), "has been used or has expired")

		late := consoleLink(t, alice)
		require.Equal(t, http.StatusOK, browser.open(late))
		bed.Clock.Advance(5 * time.Minute)
		assert.Equal(t, http.StatusForbidden, browser.press("Sign in"))
		assert.Equal(t, http.StatusForbidden, browser.open(late))
		assert.Equal(t, http.StatusForbidden, browser.open(origin))
	})
}

func TestASignInKeepsItsVOMSAttributesOnlyWhileTheyLast(t *testing.T) {
	rig := gridrig.New(t)
	proxy := rig.VO(t, "optics").Proxy(t, rig.User(t, "Bob"), []string{"/optics"}, "-vomslife", "1").Proxy(t)
	bed := testbed.NewWithCA(t, rig.CA, func(config *container.Config) { config.Console, config.VOMSDir = "127.0.0.1:0", rig.VOMSDir })
	bed.Clock.Advance(time.Minute)
	group := bed.User("Alice").Create("optics", stubs.GroupPolicy{MayJoin: `"optics" in vos`})
	browser := startChromium(t, bed)
	browser.signIn(bed.As(proxy))
	browser.open(evaluate[string](browser, "location.origin") + "/groups/" + path.Base(string(group)))
	require.Contains(t, browser.text("main"), "Ask to join")

	bed.Clock.Advance(2 * time.Hour)
	assert.Equal(t, http.StatusForbidden, browser.press("Ask to join"))
	assert.Contains(t, browser.text("[role=alert]"), "VOMS attributes do not count")
}
