package groups_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// tokenScene is a scene with an issuer, and Dana, who has no certificate.
type tokenScene struct {
	*scene
	issuer *issuertest.Server
	dana   actor
}

func withTokens(policy stubs.GroupPolicy) stubs.GroupPolicy {
	policy.AdmitTokens = new(true)
	return policy
}

func newTokenScene(t *testing.T, policy stubs.GroupPolicy) tokenScene {
	t.Helper()
	t.Parallel()
	s := tokenScene{scene: newScene(t, policy)}
	s.issuer = s.AddIssuer()
	s.dana = s.tokenActor("Dana")
	return s
}

func (s tokenScene) tokenActor(name string, claims ...issuertest.Claims) actor {
	return actor{s.TokenUser(s.issuer, name, claims...), s.t, s.alice.group}
}

func TestATokenUserSeesOnlyGroupsThatAdmitHer(t *testing.T) {
	s := newTokenScene(t, open)
	ctx, dana := t.Context(), s.dana
	s.alice.lend(data)
	s.alice.Create("another", open)
	entry, err := s.bob.Index().Add(ctx, &stubs.Add{MemberEPR: stubs.EndpointReference{Address: "https://ce.example/jobs"}})
	s.ok(err)
	point, err := stubs.NewPullPointFactoryClient(dana, s.Service(stubs.PortTypePullPointFactory)).CreatePullPoint(ctx, nil)
	s.ok(err)
	subscribe := func() error {
		return errorOf(dana.calls().Subscribe(ctx, &stubs.Subscribe{ConsumerReference: point.PullPoint}))
	}
	sees := func(want int) {
		t.Helper()
		for _, search := range []stubs.FindGroups{{PageSize: 1}, {Resource: data}, {Name: "optics"}, {Export: true, PageSize: 1}} {
			found, err := dana.Index().FindGroups(ctx, &search)
			s.ok(err)
			assert.Equal(t, want, len(found.Groups)+len(found.GroupEntries), "%+v", search)
			assert.Empty(t, found.NextPageToken, "it would give a hidden group away")
		}
		assert.Len(t, testbed.Property(t, dana.Manager(), stubs.ElementActiveGroup), want)
		assert.Len(t, testbed.Property(t, dana.Index(), stubs.ElementEntry), want)
		assert.Len(t, dana.why(data).Routes, want)
	}

	sees(0)
	s.refused(dana.look(), refusal.UnknownGroup)
	s.refused(dana.join(), refusal.UnknownGroup)
	s.refused(subscribe(), refusal.UnknownGroup)
	s.refused(s.alice.add(dana), refusal.CertificateRequired, "--admit-tokens")
	s.refused(errorOf(stubs.NewIndexEntryClient(dana, entry.ServiceGroupEntryReference).GetResourcePropertyDocument(ctx, nil)), refusal.UnknownEntry)
	s.ok(s.alice.ban(dana))
	s.ok(s.alice.unban(dana))
	for _, event := range dana.audit(stubs.ListEvents{}) {
		assert.Empty(t, event.GroupName, event.Action)
	}

	s.ok(s.alice.setPolicy(withTokens(open)))
	s.ok(s.alice.setPolicy(open)) // as a released client would, which knows no such key
	sees(1)
	s.ok(dana.join())
	s.ok(subscribe())
	s.ok(s.alice.appoint(dana, stubs.RoleManager))

	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, AdmitTokens: new(false)}))
	sees(0)
	assert.Equal(t, stubs.MemberStatusSuspended, s.alice.sees(dana).Status)
	s.refused(s.alice.appoint(dana, stubs.RoleOwner), refusal.OwnerMustStay)
	s.ok(s.bob.join())
	heard, err := stubs.NewPullPointClient(dana, point.PullPoint).GetMessages(ctx, nil)
	s.ok(err)
	assert.Empty(t, heard.NotificationMessages)
	assert.NotContains(t, fmt.Sprint(dana.audit(stubs.ListEvents{})), "Bob")
}

func TestATokenUserNeverGetsOrStoresAProxy(t *testing.T) {
	s := newTokenScene(t, withTokens(open))
	s.alice.lend(data)
	s.ok(s.dana.join())
	s.refused(s.dana.borrow(data), refusal.CertificateRequired)
	s.refused(s.dana.share(scratch, stubs.Terms{}), refusal.CertificateRequired)
	s.refused(errorOf(s.dana.Delegation().GetProxyReq(t.Context(), &stubs.GetProxyReq{DelegationID: "d"})), refusal.CertificateRequired)
	why := s.dana.why(data)
	assert.False(t, why.Allowed)
	assert.Contains(t, why.Routes[0].Reason, "--gateway")
	assert.Empty(t, s.dana.status().Offers)

	strict := s.alice.Create("strict", withTokens(stubs.GroupPolicy{RequireProxy: true}))
	s.refused(s.dana.in(strict).join(), refusal.CertificateRequired, "proxy")
}

func TestATokenUserCreatesGroupsOnlyWhereTheMetaPolicySaysSo(t *testing.T) {
	s := newTokenScene(t, open)
	create := func(name stubs.GroupName, policy stubs.GroupPolicy) error {
		return s.dana.create(stubs.CreateGroup{Name: name, Policy: &policy})
	}
	s.refused(create("hers", withTokens(open)), refusal.CertificateRequired, "token_users_may_create")

	s.Config.MetaPolicy.TokenUsersMayCreate, s.Config.MetaPolicy.MaxGroupsPerUser = true, 1
	s.Restart()
	s.refused(create("hers", open), refusal.InvalidPolicy, "--admit-tokens")
	taken := create("optics", withTokens(open))
	s.refused(taken, refusal.NameTaken)
	assert.NotContains(t, taken.Error(), "Alice")
	hers := s.dana.in(s.dana.Create("hers", withTokens(open)))
	s.refused(create("more", withTokens(open)), refusal.QuotaExceeded)
	s.refused(hers.setPolicy(stubs.GroupPolicy{AdmitTokens: new(false)}), refusal.InvalidPolicy)
}

func TestConditionsKnowAnIssuerAndItsGroups(t *testing.T) {
	s := newTokenScene(t, open)
	policy := withTokens(open)
	policy.MayJoin = stubs.Condition(fmt.Sprintf(`token_issuer == %q && token_groups.exists(g, g.endsWith("optics"))`, s.issuer.URL))
	s.ok(s.alice.setPolicy(policy))
	for _, claim := range []string{"wlcg.groups", "eduperson_entitlement", "entitlements"} {
		s.ok(s.tokenActor(claim, issuertest.Claims{claim: []string{"/other", "/optics"}}).join())
	}
	s.refused(s.dana.join(), refusal.ConditionFailed)
	s.refused(s.bob.join(), refusal.ConditionFailed)
	elsewhere := s.TokenUser(s.AddIssuer(), "Dana", issuertest.Claims{"wlcg.groups": "/optics"})
	s.refused(actor{elsewhere, t, s.alice.group}.join(), refusal.ConditionFailed)

	// What a token says never passes for a VOMS attribute or a CA.
	for _, condition := range []stubs.Condition{`"/optics" in fqans`, `!issuer.is("/CN=Bad CA")`} {
		policy.MayJoin = condition
		s.ok(s.alice.setPolicy(policy))
		s.refused(s.tokenActor("Erin", issuertest.Claims{"wlcg.groups": "/optics"}).join(), refusal.ConditionFailed)
	}
}

func TestAdmittingTokensNeedsConsentOnlyWhereNobodyApproves(t *testing.T) {
	s := newTokenScene(t, open)
	for name, policy := range map[stubs.GroupName]stubs.GroupPolicy{"open": open, "approval": approval} {
		group := s.alice.Create(name, policy)
		alice, bob := s.alice.in(group), s.bob.in(group)
		s.ok(bob.join())
		s.ok(alice.add(bob))
		bob.lend(data)
		s.ok(alice.setPolicy(withTokens(policy)))
		lendings := bob.status().Lendings
		require.Len(t, lendings, 1)
		assert.Equal(t, name == "open", lendings[0].Unconfirmed, name)
		s.ok(bob.leave())
	}
}
