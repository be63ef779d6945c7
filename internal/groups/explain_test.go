package groups_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TestTheFiguresOfThePaper follows "A Cooperative Model for Resource Sharing on Grid", sections II and III.
func TestTheFiguresOfThePaper(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) { c.Sites = "../access/sites/testdata/figure1/sites.toml" })
	enrol := func(dn string) actor {
		return actor{User: bed.As(bed.CA.Proxy(bed.CA.Issue(gsi.MustParseDN(dn)))), t: t}
	}
	gu1, gu2 := enrol("/DC=example/O=PO1/CN=GU1"), enrol("/DC=example/O=PO2/CN=GU2")
	vr1, vr2 := resource.MustParse("gsiftp://se.po1.example/data"), resource.MustParse("gsiftp://se.po2.example/data")
	relations := func() (ga, gacPlus []string) {
		for u, user := range []actor{gu1, gu2} {
			for r, what := range []resource.URL{vr1, vr2} {
				answer, pair := user.why(what), fmt.Sprintf("(GU%d,VR%d)", u+1, r+1)
				if answer.Native {
					ga = append(ga, pair)
				}
				if answer.Allowed {
					gacPlus = append(gacPlus, pair)
				}
			}
		}
		return ga, gacPlus
	}

	figure1 := []string{"(GU1,VR1)", "(GU2,VR2)"}
	ga, gacPlus := relations()
	assert.Equal(t, figure1, ga)
	assert.Equal(t, figure1, gacPlus)
	assert.Contains(t, gu2.why(vr1).NativeReason, "PO1/PR1, PO1/PR2")

	group := gu1.Create("grp-gu1", approval)
	gu1, gu2 = gu1.in(group), gu2.in(group)
	gu1.lend(vr1)
	require.NoError(t, gu2.join())
	_, gacPlus = relations()
	assert.Equal(t, figure1, gacPlus, "a request grants nothing")
	require.NoError(t, gu1.add(gu2))
	// The paper's fourth step has GU1 add VR2, but its own rule for AddResourceToGroup lets only GU2.
	assert.Contains(t, testbed.Refused(t, gu1.share(vr2, stubs.Terms{}), refusal.NoNativeAccess).Description, "PO2/PR3")
	gu2.lend(vr2)

	ga, gacPlus = relations()
	assert.Equal(t, figure1, ga)
	assert.Equal(t, []string{"(GU1,VR1)", "(GU1,VR2)", "(GU2,VR1)", "(GU2,VR2)"}, gacPlus)
	assert.Equal(t, gu1.DN, gu2.loan(vr1, 0).Lender)
	assert.Equal(t, gu2.DN, gu1.loan(vr2, 0).Lender)

	require.NoError(t, gu2.leave())
	_, gacPlus = relations()
	assert.Equal(t, figure1, gacPlus)
}

func TestCheckAccessSaysWhatIsMissing(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	lasers := s.carol.Create("lasers", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 1})
	s.carol.in(lasers).lend(run1)

	answer := s.bob.why(run1)
	assert.True(t, answer.Allowed)
	assert.Equal(t, []stubs.Route{
		{Group: s.bob.group, GroupName: "optics", Allowed: true, Lender: s.alice.DN},
		{Group: lasers, GroupName: "lasers", Refusal: "NotMember", Reason: "not a member of lasers; join with: gridshare join lasers"},
	}, answer.Routes)

	s.ok(s.bob.leave())
	s.ok(s.bob.in(lasers).join())
	answer = s.bob.why(run1)
	assert.False(t, answer.Allowed)
	assert.Contains(t, answer.Routes[0].Reason, "gridshare share lasers URL")
	assert.Empty(t, s.bob.why(scratch).Routes)
	assert.Empty(t, s.admin.ledger(stubs.ListLoans{}), "asking lends nothing")
}

func TestOnlyNamedHostsAskAboutOthers(t *testing.T) {
	t.Parallel()
	s := sharing(t, metaPolicy(t, `access_checkers = ["/DC=org/DC=example/OU=Services/CN=localhost"]`))
	ask := func(caller *testbed.User, about actor) (*stubs.CheckAccessResponse, error) {
		return caller.Manager().CheckAccess(t.Context(), &stubs.CheckAccess{Resource: data, User: about.DN})
	}
	allowed := func(about actor) bool {
		answer, err := ask(s.As(s.Host), about)
		s.ok(err)
		return answer.Allowed
	}
	s.ok(errorOf(ask(s.bob.User, s.bob)))
	s.refused(errorOf(ask(s.alice.User, s.bob)), refusal.NotPermitted, "access_checkers")
	s.refused(errorOf(ask(s.admin.User, s.bob)), refusal.NotPermitted)

	assert.True(t, allowed(s.bob))
	assert.False(t, allowed(s.carol))
	s.revoke(s.bob)
	assert.False(t, allowed(s.bob))
}
