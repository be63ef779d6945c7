package console_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestWithdrawingInTheConsole(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(c *container.Config) { c.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Admin")} })
	s.borrow(s.bob)
	stolen, alice, bob := s.signIn(s.alice), s.signIn(s.alice), s.signIn(s.bob)
	bob.get("/withdraw?user=" + url.QueryEscape(s.alice.DN.String())).want(http.StatusForbidden)

	asked := alice.get("/").press("Withdraw everything").in("main")
	for _, words := range []string{"1 share", data.String(), "1 stored proxy", "2 sign-ins", "1 loan"} {
		assert.Contains(t, asked.text(), words)
	}
	require.Len(t, s.bob.Show(s.group).SharedResources, 1)
	done := asked.press("Withdraw everything").want(http.StatusOK)
	assert.Contains(t, done.text(), "An unmodified service still accepts 1 proxy already lent")
	assert.Contains(t, done.text(), "Held by Bob")
	assert.NotContains(t, done.controls(), "Sign out")
	assert.Empty(t, s.bob.Show(s.group).SharedResources)
	stolen.get("/").want(http.StatusForbidden)

	administrator := s.signIn(s.User("Admin"))
	administrator.get("/admin").press("See what would end", "user", s.bob.DN.String()).press("Withdraw everything").want(http.StatusOK)
	bob.get("/").want(http.StatusForbidden)
	administrator.get("/").want(http.StatusOK)
}

func TestRolesAndTransferInTheConsole(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	alice, bob := s.signIn(s.alice), s.signIn(s.bob)
	assert.NotContains(t, bob.get(pathOf(s.group)).controls(), "Role")
	bob.get(pathOf(s.group) + "/role?user=" + url.QueryEscape(s.bob.DN.String())).want(http.StatusForbidden)

	form := alice.get(pathOf(s.group)).press("Role")
	assert.Contains(t, form.press("Give the role", "role", "manager").notice(), "now has the role manager")
	refused := form.press("Give the role", "role", "owner").want(http.StatusBadRequest)
	assert.Contains(t, refused.in(".bad").text(), "type its name")
	assert.Equal(t, s.alice.DN, s.bob.Show(s.group).Group.Owner)
	assert.Contains(t, refused.press("Give the role", "name", "optics").notice(), "now owns optics")
	assert.Equal(t, s.bob.DN, s.bob.Show(s.group).Group.Owner)
	form.press("Give the role", "role", "member").want(http.StatusForbidden)
}

func TestConfirmingInTheConsoleIsForThePolicyThatSheRead(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.bob.Share(s.group, scratch, stubs.Terms{})
	edit, bob, carol := s.signIn(s.alice).get(pathOf(s.group)).press("Edit"), s.signIn(s.bob), s.User("Carol")
	edit.press("Save the policy", "may_join", "1 == 1").want(http.StatusOK)
	assert.Contains(t, bob.get("/").in("#problems").text(), "gridshare confirm optics "+scratch.String())
	read := bob.get(pathOf(s.group))

	edit.press("Save the policy", "may_join", "2 == 2").want(http.StatusOK)
	carol.Join(s.group)
	again := read.press("Confirm").want(http.StatusForbidden)
	assert.Contains(t, again.in("#members").row("Carol").text(), "nobody approved")
	_, err := carol.Borrow(s.group, scratch)
	testbed.Refused(t, err, refusal.NotConfirmed)
	assert.Contains(t, again.press("Confirm").notice(), "now serves every member")
	_, err = carol.Borrow(s.group, scratch)
	require.NoError(t, err)
}

func TestALimitedProxyGrantsNothingInTheConsoleEither(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(c *container.Config) { c.MetaPolicy.LimitedProxiesMayGrant = false })
	node := s.signIn(s.As(s.CA.Proxy(s.alice.Credential, toypki.Limited())))
	group := node.get(pathOf(s.group))
	assert.Contains(t, group.text(), "You signed in with a limited proxy")
	assert.NotSubset(t, group.controls(), []string{"Edit"})

	_, _, form := group.form("Sign out")
	form.Set("user", s.bob.DN.String())
	form.Set("role", "manager")
	for _, action := range []string{"/policy", "/invite", "/approve", "/role", "/confirm", "/remove", "/unban", "/delete"} {
		assert.Contains(t, node.send(http.MethodPost, pathOf(s.group)+action, form).want(http.StatusForbidden).text(),
			"limited_proxies_may_grant = false", action)
	}
	assert.Contains(t, node.get("/").press("Unshare").notice(), "You no longer share")
}
