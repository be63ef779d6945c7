package console_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (p page) notice() string {
	p.browser.t.Helper()
	return p.want(http.StatusOK).in(".done").text()
}

func TestCreatingAGroup(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	b := s.signIn(s.bob)
	form := b.get("/groups").press("New group")

	refused := form.press("Create the group", "name", "optics", "description", `"Lenses" <&>`, "admission", "open", "lifetime", "30d")
	assert.Contains(t, refused.want(http.StatusConflict).in(".bad").text(), "a group named optics exists already")
	made := refused.press("Create the group", "name", "lenses")
	assert.Equal(t, "You have made the group lenses.", made.notice())
	assert.Contains(t, made.text(), `"Lenses" <&>`)
	assert.Contains(t, made.text(), "Anyone may join, without approval.")
	assert.Contains(t, made.text(), "ends in 30 days")

	again := refused.press("Create the group", "name", "lenses").want(http.StatusOK)
	assert.Equal(t, made.request.URL, again.request.URL, "a form sent twice makes one group")
	assert.Empty(t, b.get("/").all(".done"), "a notice shows once")
}

func TestEditingAPolicy(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	group := s.alice.Create("strict", stubs.GroupPolicy{
		Description: " padded ", MinShares: 2, RequireProxy: true, OnViolation: stubs.SanctionRemove, MaxMembers: 7,
		GracePeriod: stubs.Duration(90 * time.Minute), MembershipLifetime: stubs.Duration(240 * time.Hour), MaxLoanLifetime: stubs.Duration(61 * time.Second),
		MayJoin: "true ||\n  false", MayShare: `true // </textarea>`, MayBorrow: `"a" in vos`,
	})
	s.bob.Store(group, time.Hour)
	want := s.alice.Show(group).Group.Policy
	form := s.signIn(s.alice).get(pathOf(group)).press("Edit")

	saved := form.press("Save the policy").want(http.StatusOK)
	assert.Equal(t, want, s.alice.Show(group).Group.Policy, "an untouched form changes nothing")
	assert.Contains(t, saved.in("#requests").text(), "Bob", "and so closes no request")
	for _, words := range []string{"lend 2 resources", "live proxy", "removed after 90 minutes", "room for 7", "lasts 10 days", "1m1s at most", `"a" in vos`} {
		assert.Contains(t, saved.in("#policy").text(), words)
	}

	for _, c := range []struct{ field, value, says string }{
		{"min_shares", "two", "want a whole number"},
		{"grace_period", "soon", "grace_period: "},
		{"may_join", "dn ==", "may_join: "},
		{"max_loan_lifetime", "9d", "over the meta policy's ceiling"},
	} {
		refused := form.press("Save the policy", c.field, c.value, "description", "typed")
		assert.Contains(t, refused.in(".bad").text(), c.says)
		_, _, kept := refused.form("Save the policy")
		assert.Equal(t, []string{c.value, "typed"}, []string{kept.Get(c.field), kept.Get("description")})
	}
	bob := s.signIn(s.bob)
	assert.NotContains(t, bob.get(pathOf(group)).controls(), "Edit")
	assert.Contains(t, bob.get(pathOf(group)+"/policy").press("Save the policy", "min_shares", "").want(http.StatusForbidden).text(), "only the owner")
	assert.Equal(t, want, s.alice.Show(group).Group.Policy)

	form.press("Save the policy", "min_shares", "", "unlisted", "on").want(http.StatusOK)
	assert.Equal(t, stubs.AdmissionInvite, s.alice.Show(group).Group.Policy.Admission)
	reopened := s.signIn(s.alice).get(pathOf(group)+"/policy").press("Save the policy", "admission", "open")
	assert.Contains(t, reopened.in(".bad").text(), "its admission must be invite")
	want.MinShares, want.Unlisted, want.Admission = 0, true, stubs.AdmissionInvite
	assert.Equal(t, want, s.alice.Show(group).Group.Policy)
}

func TestAskingApprovingAndDenying(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	group, carol := s.alice.Create("lasers", stubs.GroupPolicy{}), s.User("Carol")
	alice, bob := s.signIn(s.alice), s.signIn(s.bob)
	assert.Contains(t, bob.get(pathOf(group)).press("Ask to join").notice(), "You have asked to join lasers")
	carol.Join(group)
	assert.NotContains(t, bob.get(pathOf(group)).text()+bob.get("/").text(), "Carol")

	requests := alice.get("/").in("#requests")
	assert.Contains(t, requests.row("Bob").press("Approve").notice(), "is a member of lasers")
	assert.Contains(t, requests.row("Carol").press("Deny").notice(), "is denied")
	assert.Equal(t, stubs.MemberStatusActive, s.bob.Show(group).Group.Membership.Status)

	// The page is out of date by now.
	assert.Contains(t, requests.row("Bob").press("Deny").in(".bad").text(), "nothing was done")
	assert.Contains(t, requests.row("Carol").press("Approve").in(".bad").text(), "nothing was done")
	assert.Len(t, s.alice.Show(group).Members, 2)
}

func TestInviting(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	group := s.alice.Create("secret", stubs.GroupPolicy{Unlisted: true})
	form, bob := s.signIn(s.alice).get(pathOf(group)), s.signIn(s.bob)

	refused := form.press("Invite", "user", "Bob <b>").want(http.StatusBadRequest)
	_, _, kept := refused.form("Invite")
	assert.Equal(t, "Bob <b>", kept.Get("user"))
	assert.Contains(t, refused.press("Invite", "user", " CN=Bob Example,OU=People,DC=example,DC=org ").notice(), "gridshare join "+string(group))

	joined := bob.get("/").in("#invitations").press("See the group").press("Accept the invitation")
	assert.Equal(t, "You are a member of secret.", joined.notice())
	assert.NotContains(t, joined.controls(), "Invite")
	_, _, fields := joined.form("Sign out")
	fields.Set("user", "/CN=Carol")
	assert.Contains(t, bob.send(http.MethodPost, pathOf(group)+"/invite", fields).want(http.StatusForbidden).text(), "only the owner and managers")
}

func TestAGroupSaysWhyItOffersNoWayIn(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	bob := s.signIn(s.bob)
	for name, c := range map[stubs.GroupName]struct {
		policy stubs.GroupPolicy
		says   string
	}{
		"keys":   {stubs.GroupPolicy{RequireProxy: true}, "gridshare join keys"},
		"closed": {stubs.GroupPolicy{Admission: stubs.AdmissionInvite}, "by invitation only; ask"},
		"picky":  {stubs.GroupPolicy{MayJoin: `"atlas" in vos`}, "does not meet the group's may_join"},
	} {
		group := bob.get(pathOf(s.alice.Create(name, c.policy)))
		assert.Contains(t, group.in(".banner").text(), c.says)
		assert.NotContains(t, group.controls(), "Ask to join")
	}
}

func TestRemovingBanningAndLeaving(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.bob.Share(s.group, scratch, stubs.Terms{})
	s.borrow(s.bob)
	alice, bob := s.signIn(s.alice), s.signIn(s.bob)
	assert.NotContains(t, bob.get(pathOf(s.group)).controls(), "Remove")
	bob.get(pathOf(s.group) + "/remove?user=" + url.QueryEscape(s.alice.DN.String())).want(http.StatusForbidden)

	confirmation := alice.get(pathOf(s.group)).in("#members").row("Bob").press("Remove")
	for _, words := range []string{s.bob.DN.String(), "takes 1 share out", "is destroyed", "still accepts 1 proxy already lent", "in 60 minutes"} {
		assert.Contains(t, confirmation.text(), words)
	}
	require.Len(t, s.alice.Show(s.group).SharedResources, 2, "asking changes nothing")
	banned := confirmation.press("Remove", "ban", "on")
	assert.Contains(t, banned.notice(), "is banned from optics. An unmodified service still accepts 1 proxy")
	assert.Contains(t, bob.get(pathOf(s.group)).in(".banner").text(), "banned from optics")

	banned.press("Lift the ban").want(http.StatusOK)
	s.Clock.Advance(time.Hour)
	left := bob.get(pathOf(s.group)).press("Join").press("Leave").press("Leave")
	assert.Equal(t, "You are out of optics. No loan is outstanding.", left.notice())
	assert.Len(t, s.alice.Show(s.group).Members, 1)
}

func TestWhomAManagerAndAnAdministratorCanRemove(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.MetaPolicy.Administrators = []gsi.DN{toypki.UserDN("Root")} })
	s.User("Carol").Join(s.group)
	_, err := s.alice.Group(s.group).SetMemberRole(t.Context(), &stubs.SetMemberRole{User: s.bob.DN, Role: stubs.RoleManager})
	require.NoError(t, err)

	managed := s.signIn(s.bob).get(pathOf(s.group))
	assert.Contains(t, managed.in("#members").row("Carol").controls(), "Remove")
	assert.NotContains(t, managed.in("#members").row("Alice").controls(), "Remove")
	assert.NotContains(t, managed.controls(), "Unshare")
	assert.NotContains(t, managed.controls(), "Delete")

	confirmation := s.signIn(s.User("Root")).get(pathOf(s.group)).in("#members").row("Alice").press("Remove")
	assert.Contains(t, confirmation.text(), "The group passes to Bob Example")
	confirmation.press("Remove").want(http.StatusOK)
	assert.Equal(t, s.bob.DN, s.bob.Show(s.group).Group.Owner)
}

func TestUnsharing(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.alice.Share(s.group, data, stubs.Terms{MaxLifetime: stubs.Duration(2 * time.Hour), AllowJobs: true, Borrowers: []gsi.DN{s.bob.DN}})
	s.borrow(s.bob)
	s.bob.Share(s.group, data, stubs.Terms{})
	alice := s.signIn(s.alice)

	confirmation := alice.get(pathOf(s.group)).in("#shares").row("From Bob").press("Unshare")
	assert.Contains(t, confirmation.text(), "stays in the group, through 1 other share")
	assert.Contains(t, confirmation.text(), "No loan is outstanding")
	assert.Equal(t, "optics", confirmation.press("Unshare").in("h1").text())
	assert.Contains(t, confirmation.press("Unshare").want(http.StatusNotFound).text(), "has no share of exactly")

	lending := alice.get("/").in("#lending")
	assert.Contains(t, lending.text(), "To Bob Example in optics")
	assert.Contains(t, lending.text(), "still accepts 1 proxy")
	home := lending.press("Unshare")
	assert.Equal(t, "gridshare share optics gsiftp://se.example/data --max-lifetime 2h --allow-jobs --to '"+s.bob.DN.String()+"'",
		home.in(".done").in("code").text())
	assert.Contains(t, home.in("#holders").text(), "The resource is no longer shared. An unmodified service accepts the proxy until it expires.")
	_, err := s.bob.Borrow(s.group, data)
	testbed.Refused(t, err, refusal.NotShared)
}

func TestRevoking(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	carol := s.User("Carol")
	carol.Join(s.group)
	loan := s.borrow(s.bob)
	valid := func() bool {
		verdict, err := s.alice.Manager().CheckLoan(t.Context(), &stubs.CheckLoan{Loan: loan.ID})
		require.NoError(t, err)
		return verdict.Valid
	}
	holders := s.signIn(s.alice).get("/").in("#holders")
	_, action, _ := holders.form("Revoke")

	carols := s.signIn(carol)
	_, _, fields := carols.get("/").form("Sign out")
	carols.send(http.MethodPost, action, fields).want(http.StatusNotFound)
	carols.send(http.MethodPost, "/loans/x/revoke", fields).want(http.StatusNotFound)
	assert.True(t, valid())

	assert.Contains(t, holders.press("Revoke").notice(), "is revoked. An unmodified service still accepts 1 proxy")
	assert.False(t, valid())
	events, err := s.alice.Manager().ListEvents(t.Context(), &stubs.ListEvents{PageSize: 1})
	require.NoError(t, err)
	assert.Equal(t, s.alice.DN, events.Events[0].Actor)
	assert.Equal(t, "loan.revoke", events.Events[0].Action)

	s.Clock.Advance(time.Hour)
	home := holders.press("Revoke")
	assert.Contains(t, home.notice(), "had already ended")
	assert.Contains(t, home.in("#holders").text(), "Nobody holds one now")
}

func TestDeletingAGroup(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.borrow(s.bob)
	s.signIn(s.bob).get(pathOf(s.group) + "/delete").want(http.StatusForbidden)
	alice := s.signIn(s.alice)
	confirmation := alice.get(pathOf(s.group)).press("Delete")
	assert.Contains(t, confirmation.text(), "2 members and 1 share")
	assert.Contains(t, confirmation.press("Delete the group").notice(), "still accepts 1 proxy")
	alice.get(pathOf(s.group)).want(http.StatusNotFound)
	assert.Contains(t, alice.get("/").in("#holders").text(), "Bob Example borrowed from you revoked")
	assert.Contains(t, alice.get("/ledger").in("#timeline").text(), "The group no longer exists")
}
