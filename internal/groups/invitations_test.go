package groups_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a actor) invite() *stubs.CreateInvitationResponse {
	a.t.Helper()
	made, err := a.Manager().CreateInvitation(a.t.Context(), &stubs.CreateInvitation{Group: a.group})
	require.NoError(a.t, err)
	return made
}

func (a actor) accept(code string) error {
	return errorOf(a.Manager().AcceptInvitation(a.t.Context(), &stubs.AcceptInvitation{Code: code}))
}

func (a actor) uninvite(made *stubs.CreateInvitationResponse) error {
	return errorOf(a.Manager().CancelInvitation(a.t.Context(), &stubs.CancelInvitation{Group: a.group, ID: made.Invitation.ID}))
}

func (a actor) invitations() []stubs.Invitation {
	a.t.Helper()
	listed, err := a.Manager().ListInvitations(a.t.Context(), &stubs.ListInvitations{Group: a.group})
	require.NoError(a.t, err)
	return listed.Invitations
}

func TestAnInvitationAdmitsOneUserOfEitherKind(t *testing.T) {
	s := newTokenScene(t, withTokens(stubs.GroupPolicy{Unlisted: true}))
	for _, guest := range []actor{s.dana, s.bob} {
		made := s.alice.invite()
		assert.Equal(t, []stubs.Invitation{made.Invitation}, s.alice.status().OpenInvitations)
		s.Restart()
		s.refused(guest.accept(made.Code+"A"), refusal.UnknownInvitation)
		assert.Empty(t, guest.audit(stubs.ListEvents{})[0].GroupName, "a wrong code tells nothing of the group")
		s.ok(s.alice.accept(made.Code)) // a member does not use it up
		s.ok(guest.accept(made.Code))
		assert.Equal(t, stubs.MemberStatusActive, guest.self().Status)
		s.refused(s.carol.accept(made.Code), refusal.UnknownInvitation)

		made.Invitation.UsedBy = guest.DN
		assert.Contains(t, s.alice.invitations(), made.Invitation)
		assert.Empty(t, s.alice.status().OpenInvitations)
		used := s.alice.audit(stubs.ListEvents{Group: s.alice.group})[1]
		assert.Equal(t, []any{"invitation.use", guest.DN, made.Invitation.ID}, []any{used.Action, used.Actor, used.Detail})
		_, secret, _ := strings.Cut(made.Code, "_")
		secret, _, _ = strings.Cut(secret, ",")
		assert.NotContains(t, fmt.Sprint(s.Dump(), s.Log()), secret)

		s.refused(errorOf(guest.Manager().CreateInvitation(t.Context(), &stubs.CreateInvitation{Group: guest.group})), refusal.NotPermitted)
		s.refused(errorOf(guest.Manager().ListInvitations(t.Context(), &stubs.ListInvitations{Group: guest.group})), refusal.NotPermitted)
		s.refused(guest.uninvite(made), refusal.UnknownInvitation)
	}
	s.refused(s.carol.accept("nonsense"), refusal.UnknownInvitation)
	tooLong := &stubs.CreateInvitation{Group: s.alice.group, Lifetime: span(31 * day)}
	s.refused(errorOf(s.alice.Manager().CreateInvitation(t.Context(), tooLong)), refusal.InvalidValue)
}

func TestOfManyWhoPresentAnInvitationAtOnceOneGetsIn(t *testing.T) {
	s := newTokenScene(t, withTokens(approval))
	code := s.alice.invite().Code
	var guests sync.WaitGroup
	for i := range 6 {
		guest := s.tokenActor(fmt.Sprint("Guest", i))
		guests.Go(func() { _ = guest.accept(code) })
	}
	guests.Wait()
	assert.Len(t, s.alice.Show(s.alice.group).Members, 2)
}

func TestAnInvitationKeepsToThePolicyAndOutlastsARefusal(t *testing.T) {
	s := newTokenScene(t, approval)
	code := s.alice.invite().Code
	s.refused(s.dana.accept(code), refusal.CertificateRequired, "--admit-tokens")
	for want, policy := range map[refusal.Code]stubs.GroupPolicy{
		refusal.ConditionFailed: {MayJoin: "false"}, refusal.GroupFull: {MaxMembers: 1}, refusal.CertificateRequired: {RequireProxy: true},
	} {
		s.ok(s.alice.setPolicy(withTokens(policy)))
		s.refused(s.dana.accept(code), want)
	}
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{RequireProxy: true}))
	s.ok(s.alice.ban(s.carol))
	s.refused(s.carol.accept(code), refusal.Banned)

	s.ok(s.bob.accept(code))
	assert.Equal(t, stubs.MemberStatusInvited, s.bob.self().Status, "he has yet to store a proxy")
	assert.Equal(t, stubs.MemberStatusActive, s.bob.store(day).Status)
}

func TestAnInvitationEndsWithItsMakersRightToInvite(t *testing.T) {
	s := newTokenScene(t, withTokens(open))
	type made = *stubs.CreateInvitationResponse
	for name, end := range map[string]func(maker actor, invitation made){
		"it expires":        func(actor, made) { s.Clock.Advance(7 * day) },
		"the owner cancels": func(_ actor, invitation made) { s.ok(s.alice.uninvite(invitation)) },
		"she leaves":        func(maker actor, _ made) { s.ok(maker.leave()) },
		"she is on the CRL": func(maker actor, _ made) { s.revoke(maker) },
		"she is dismissed for a while": func(maker actor, _ made) {
			s.ok(s.alice.appoint(maker, stubs.RoleMember))
			s.ok(s.alice.appoint(maker, stubs.RoleManager))
		},
		"she withdraws": func(maker actor, _ made) {
			ended, err := maker.withdraw(maker, false)
			s.ok(err)
			assert.Equal(t, 1, ended.Invitations)
		},
	} {
		maker := s.actor(name)
		s.ok(maker.join())
		s.ok(s.alice.appoint(maker, stubs.RoleManager))
		invitation := maker.invite()
		require.Len(t, s.alice.invitations(), 1, name)
		end(maker, invitation)
		require.Empty(t, s.alice.invitations(), name)
		s.refused(s.dana.accept(invitation.Code), refusal.UnknownInvitation)
	}
}

func TestAnInvitationEndsWithTheCredentialThatMadeIt(t *testing.T) {
	s := newTokenScene(t, withTokens(open))
	stolen := s.actor("Alice") // a second certificate of hers
	require.NotEqual(t, s.alice.Certificate, stolen.Certificate)
	kept, byThief := s.alice.invite(), stolen.invite()
	s.ok(s.dana.join())
	s.ok(s.alice.appoint(s.dana, stubs.RoleManager))
	byDana := s.dana.invite()
	require.Len(t, s.alice.invitations(), 3)

	s.revoke(stolen)
	s.Config.Issuers = nil
	s.AddIssuer()
	assert.Equal(t, []stubs.Invitation{kept.Invitation}, s.alice.invitations())
	s.refused(s.bob.accept(byThief.Code), refusal.UnknownInvitation)
	s.refused(s.bob.accept(byDana.Code), refusal.UnknownInvitation)
	s.ok(s.bob.accept(kept.Code))
}
