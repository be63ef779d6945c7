package groups_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var (
	srm     = resource.MustParse("srm://se.example/pnfs")
	srmPort = resource.MustParse("srm://se.example:8443/pnfs")
	xroot   = resource.MustParse("root://se.example//store")
	xroots  = resource.MustParse("roots://se.example//store")
)

func beneath(directory resource.URL, name string) resource.URL {
	return resource.MustParse(directory.String() + "/" + name)
}

func TestAShareAnswersToItsOtherSpelling(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.ok(s.bob.join())
	for _, pair := range [][2]resource.URL{{srm, srmPort}, {srmPort, srm}, {xroot, xroots}} {
		shared, asked := pair[0], pair[1]
		s.alice.lend(shared)
		assert.Len(t, s.bob.find(stubs.FindGroups{Resource: beneath(asked, "f")}), 1)
		loan := s.bob.loan(beneath(asked, "f"), 0)
		assert.Equal(t, beneath(asked, "f"), loan.Resource, "clients compare it with what they asked for")
		assert.Equal(t, loan.ID, s.alice.ledger(stubs.ListLoans{Resource: shared})[0].ID)

		s.ok(s.alice.amend(asked, stubs.Terms{MaxLifetime: span(2 * hour)}, stubs.TermMaxLifetime))
		assert.True(t, s.bob.check(loan).Valid)
		s.ok(s.alice.unshare(s.alice, asked))
		assert.False(t, s.bob.check(loan).Valid)
		assert.Empty(t, s.alice.shares())
	}

	s.alice.lend(srm)
	s.ok(s.alice.share(srmPort, stubs.Terms{Borrowers: []gsi.DN{s.carol.DN}}))
	s.refused(s.bob.borrow(srm), refusal.OutsideTerms, "named borrowers")
}

func TestTwoStoredSpellingsEachWorkAndCountOnce(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	s.alice.lend(srm)
	s.seed(func(tx *store.Tx) error { // as an earlier release allowed
		ids, err := tx.GroupIDs(store.GroupQuery{})
		s.ok(err)
		g, err := tx.Group(ids[0])
		s.ok(err)
		edited, alice := *g, *g.Members[s.alice.DN]
		alice.Shares = append(alice.Shares[:1:1], alice.Shares[0])
		alice.Shares[1].Resource = srmPort
		edited.Members = map[gsi.DN]*access.Member{s.alice.DN: &alice}
		return tx.SaveGroup(g, &edited, time.Time{})
	})
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 1}))
	s.ok(s.alice.borrow(srm))
	s.ok(s.alice.setPolicy(stubs.GroupPolicy{Admission: stubs.AdmissionOpen, MinShares: 2}))
	s.refused(s.alice.borrow(srm), refusal.TooFewShares, "lending 1 of the 2")

	s.ok(s.alice.unshare(s.alice, srmPort))
	require.Len(t, s.alice.shares(), 1)
	assert.Equal(t, srm, s.alice.shares()[0].Resource)
	s.ok(s.alice.unshare(s.alice, srmPort))
	assert.Empty(t, s.alice.shares())
}

func TestNoSpellingPassesARule(t *testing.T) {
	t.Parallel()
	site := newSite(t, map[string]string{"Alice": "data"})
	model := "[[site]]\nname = 'SE'\ngrid_mapfile = 'grid-mapfile'\npermissions = { data = ['data'], tape = ['tape'] }\n"
	for what, need := range map[resource.URL]string{
		srmPort: "data", beneath(srm, "tape"): "tape", xroot: "data", xroots: "data", beneath(xroots, "tape"): "tape",
	} {
		model += fmt.Sprintf("[[resource]]\nurl = '%s'\nneeds = ['SE/%s']\n", what, need)
	}
	site.write("sites.toml", model)
	s := newScene(t, stubs.GroupPolicy{
		Admission: stubs.AdmissionOpen,
		MayShare:  `resource.under("srm://se.example/pnfs") || resource.under("roots://se.example//store/tls") || resource.is("root://se.example//store")`,
		MayBorrow: `!resource.endsWith("example//store/text") || resource.startsWith("roots:")`,
	}, site.install, metaPolicy(t, `may_lend = '!resource.under("roots://se.example//store/a") && !resource.is("srm://se.example:8443/pnfs/a")'`))
	s.ok(s.bob.join())
	s.alice.lend(srm)
	s.alice.lend(xroot)
	for _, spelling := range []resource.URL{srm, srmPort, xroot, xroots} {
		s.ok(s.bob.borrow(beneath(spelling, "f")))
		s.refused(s.bob.borrow(beneath(spelling, "tape/f")), refusal.NoLiveLender, "SE/tape")
		s.refused(s.bob.borrow(beneath(spelling, "a")), refusal.NoLiveLender, "may_lend")
	}
	s.refused(s.bob.borrow(beneath(xroots, "text")), refusal.ConditionFailed, "may_borrow") // the share spells it root://
	s.refused(s.alice.share(beneath(xroot, "tls"), stubs.Terms{}), refusal.ConditionFailed, "without TLS")
	s.alice.lend(beneath(xroots, "tls"))
}

func TestANearMatchIsNamedToThoseWhoSeeIt(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionInvite, Unlisted: true})
	s.ok(s.alice.add(s.bob))
	s.ok(s.bob.join())
	s.alice.lend(xroots)
	for text, difference := range map[string]string{
		"root://se.example//store/f":      "is for TLS only",
		"root://se.example:1095//store/f": "is on another port",
		"davs://se.example:1094/store":    "is for another protocol",
		"roots://se//store":               "names the host differently",
		"roots://se.example//Store/f":     "differs in upper and lower case",
	} {
		asked, hint := resource.MustParse(text), "the share of roots://se.example//store nearly matches, but "+difference
		s.refused(s.bob.borrow(asked), refusal.NotShared, hint)
		answer := s.bob.why(asked)
		assert.False(t, answer.Allowed)
		require.Len(t, answer.Routes, 1)
		assert.Contains(t, answer.Routes[0].Reason, hint)
		assert.Empty(t, s.carol.why(asked).Routes)
	}
	s.refused(s.alice.unshare(s.alice, resource.MustParse("roots://se//store")), refusal.NotShared, "nearly matches")
	for _, far := range []string{"roots://se.example//storage", "roots://se.other//store", "roots://se.example//"} {
		assert.Empty(t, s.bob.why(resource.MustParse(far)).Routes, far)
	}
}
