//go:build interop

package interop_test

import (
	"fmt"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// layoutFaults is a script that lists what is wrong with the page as it is drawn.
const layoutFaults = `[
	document.documentElement.scrollWidth > innerWidth && "the page scrolls sideways",
	getComputedStyle(document.body).margin != "0px" && "the style sheets are not in force",
	document.querySelectorAll("h1").length != 1 && "there is not one h1",
	...[...document.querySelectorAll("input:not([type=hidden]), select, textarea")]
		.map(e => !e.labels.length && !e.ariaLabel && "no label: " + e.name),
	...[...document.querySelectorAll(".box svg text")].map(e => {
		const text = e.getBoundingClientRect(), box = e.closest(".box").querySelector("rect").getBoundingClientRect();
		return text.width > 0 && (text.right > box.right || text.height < 10) && "unreadable in the picture: " + e.textContent;
	}),
].filter(Boolean)`

// look checks the present page wide and narrow, light and dark. With CONSOLE_SCREENSHOTS=DIR it also saves each.
func (c *chromium) look(name string) {
	c.t.Helper()
	for screen, width := range map[string]int64{"wide": 1280, "narrow": 375} {
		c.do(chromedp.EmulateViewport(width, 700))
		assert.Empty(c.t, evaluate[[]string](c, layoutFaults), "%s, %s", name, screen)
		dir := os.Getenv("CONSOLE_SCREENSHOTS")
		if dir == "" {
			continue
		}
		for _, scheme := range []string{"light", "dark"} {
			_, err := chromedp.Call(c.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			require.NoError(c.t, err)
			image, err := chromedp.Run(c.ctx, chromedp.FullScreenshot(100))
			require.NoError(c.t, err)
			require.NoError(c.t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%s-%s.png", name, screen, scheme)), image, 0o644))
		}
	}
}

func TestEveryPageOfTheConsoleFitsItsScreen(t *testing.T) {
	bed := testbed.New(t, func(config *container.Config) {
		config.Console, config.ConsoleURL = "127.0.0.1:0", "http://localhost"
		config.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Alice")}
	})
	alice, bob := bed.User("Alice"), bed.User("Bob")
	browser := startChromium(t, bed)
	origin, _, _ := strings.Cut(consoleLink(t, alice), "/sign-in")
	visit := func(name, address string, status int) {
		require.Equal(t, status, browser.open(origin+address), name)
		browser.look(name)
	}
	pathOf := func(group stubs.URI) string { return "/groups/" + path.Base(string(group)) }

	visit("signed-out", "/", 403)
	visit("sign-in", strings.TrimPrefix(consoleLink(t, alice), origin), 200)
	browser.press("Sign in")
	for name, address := range map[string]string{
		"empty-home": "/", "empty-groups": "/groups", "empty-ledger": "/ledger", "empty-admin": "/admin", "account": "/account", "new-group": "/groups/new",
	} {
		visit(name, address, 200)
	}
	visit("not-found", "/nowhere", 404)
	optics := alice.Create("optics", stubs.GroupPolicy{Description: "Beamline data and scratch space for the optics working group"})
	visit("empty-group", pathOf(optics), 200)

	survey := fillVO(t, bed, alice, bob, optics)
	browser.signIn(alice)
	bobs := url.Values{"user": {bob.DN.String()}, "resource": {"https://dav.example.org/calibration"}}.Encode()
	for name, address := range map[string]string{
		"home": "/", "groups": "/groups", "groups-search": "/groups?q=se2.example", "ledger": "/ledger", "admin": "/admin",
		"small-group": pathOf(optics), "large-group": pathOf(survey), "large-group-search": pathOf(survey) + "?q=se2.example",
		"policy": pathOf(survey) + "/policy", "delete": pathOf(survey) + "/delete",
		"remove": pathOf(optics) + "/remove?" + bobs, "unshare": pathOf(optics) + "/unshare?" + bobs,
	} {
		visit(name, address, 200)
	}
	browser.open(origin + "/groups/new")
	browser.do(chromedp.SendKeys(chromedp.CSS("[name=name]"), "optics"))
	require.Equal(t, 409, browser.press("Create the group"))
	browser.look("refused-form")
	browser.open(origin)
	browser.press("Unshare")
	browser.look("notice")

	browser.signIn(bed.User("Frank"))
	visit("outsider", pathOf(optics), 200)
}

// fillVO gives optics a few members, and returns a group of 200 that it makes among 30 others.
func fillVO(t *testing.T, bed *testbed.Bed, alice, bob *testbed.User, optics stubs.URI) stubs.URI {
	carol, at := bed.User("Carol"), resource.MustParse
	borrow := func(user *testbed.User, group stubs.URI, what string) {
		_, err := user.Borrow(group, at(what))
		require.NoError(t, err)
		bed.Clock.Advance(7 * time.Minute)
	}
	for _, user := range []*testbed.User{bob, carol, bed.User("Dave")} {
		user.Join(optics)
		_, err := alice.Group(optics).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{User: user.DN})
		require.NoError(t, err)
	}
	alice.Share(optics, at("gsiftp://se.example.org/data"), stubs.Terms{})
	alice.Share(optics, at("root://xrd.example.org/store/optics"), stubs.Terms{Borrowers: []gsi.DN{bob.DN}, MaxLifetime: stubs.Duration(2 * time.Hour)})
	bob.Share(optics, at("https://dav.example.org/calibration"), stubs.Terms{})
	carol.Share(optics, at("gsiftp://ce.example.org/jobs"), stubs.Terms{AllowJobs: true, Borrowers: []gsi.DN{alice.DN, bob.DN}})
	bed.User("Erin").Join(optics)

	survey := alice.Create("sky-survey", stubs.GroupPolicy{
		Description: "Everyone who works on the survey's images", Admission: stubs.AdmissionOpen, MaxMembers: 500,
		MaxLoanLifetime: stubs.Duration(6 * time.Hour), MayJoin: `dn.under("/DC=org/DC=example")`,
	})
	alice.Store(survey, 30*time.Hour)
	alice.Share(survey, at("gsiftp://se1.example.org/survey/raw"), stubs.Terms{})
	members := []*testbed.User{
		bob, carol, bed.User("Zoë Müller-Lüdenscheidt von Beispielhausen"), bed.As(bed.CA.Issue(gsi.MustParseDN("/DC=org/DC=example/OU=Guests/CN=Bob Example"))),
	}
	for i := len(members); i < 199; i++ {
		members = append(members, bed.As(bed.CA.User(fmt.Sprintf("Member %03d", i))))
	}
	for i, member := range members {
		member.Join(survey)
		if i >= 14 {
			continue
		}
		if i%6 == 5 {
			member.Store(survey, time.Hour)
		}
		for n := range 1 + (14-i)/4 {
			var terms stubs.Terms
			if n == 2 {
				terms.Borrowers = []gsi.DN{members[20+i].DN, members[30].DN}
			}
			member.Share(survey, at(fmt.Sprintf("gsiftp://se%d.example.org/survey/field-%02d/run%d", 1+(i+n)%5, i, n)), terms)
		}
	}
	for i := range 30 {
		members[40+i].Create(stubs.GroupName(fmt.Sprintf("analysis-%02d", i)), stubs.GroupPolicy{Description: fmt.Sprintf("Reduction of field %d", i)})
	}

	for i := range 24 {
		borrow(members[50+i], survey, "gsiftp://se1.example.org/survey/raw")
	}
	bed.Clock.Advance(24 * time.Hour)
	_, err := members[9].Borrow(optics, at("gsiftp://se.example.org/data"))
	require.Error(t, err)
	borrow(alice, optics, "https://dav.example.org/calibration")
	borrow(members[3], survey, "gsiftp://se1.example.org/survey/raw")
	borrow(bob, optics, "gsiftp://se.example.org/data/run1")
	recordGatewayUse(t, bed, optics, bob.DN, carol.DN)
	borrow(carol, optics, "gsiftp://se.example.org/data")
	return survey
}

// recordGatewayUse writes a finished request into the ledger, with no storage behind it.
func recordGatewayUse(t *testing.T, bed *testbed.Bed, group stubs.URI, lender, borrower gsi.DN) {
	what, now := resource.MustParse("https://dav.example.org/calibration/flat-field.fits"), bed.Clock.Now()
	require.NoError(t, bed.DB().Update(t.Context(), func(tx *store.Tx) error {
		return tx.AddLoan(access.Loan{
			ID: access.LoanID(uuid.Must(uuid.NewV7()).String()), Group: access.GroupID(path.Base(string(group))), GroupName: "optics",
			Grant:    access.Grant{Lender: lender, Borrower: borrower, Share: what, Use: access.UseGatewayRead},
			Resource: what, Started: now, Ends: now, Method: "GET", HTTPStatus: 200, Bytes: 48_300_000,
		})
	}))
}
