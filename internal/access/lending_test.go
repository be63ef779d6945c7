package access

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

func (w *world) terms() *Terms { return &w.alice.Shares[0].Terms }

func TestOffers(t *testing.T) {
	for name, row := range map[string]struct {
		given func(*world, *Ask)
		want  refusal.Code
	}{
		"a member":             {func(*world, *Ask) {}, allowed},
		"beneath the share":    {func(_ *world, a *Ask) { a.Resource = run1 }, allowed},
		"beside the share":     {func(_ *world, a *Ask) { a.Resource = resource.MustParse("https://se.example/database") }, refusal.NotShared},
		"above the share":      {func(_ *world, a *Ask) { a.Resource = resource.MustParse("https://se.example/") }, refusal.NotShared},
		"from another lender":  {func(_ *world, a *Ask) { a.Lender = carol.User }, refusal.NotShared},
		"a negative lifetime":  {func(_ *world, a *Ask) { a.Lifetime = -hour }, refusal.InvalidValue},
		"a stranger":           {func(_ *world, a *Ask) { a.Borrower = carol }, refusal.NotMember},
		"an administrator":     {func(_ *world, a *Ask) { a.Borrower = admin }, refusal.NotMember},
		"only requested":       {func(w *world, _ *Ask) { w.bob.State = StateRequested }, refusal.NotMember},
		"only invited":         {func(w *world, _ *Ask) { w.bob.State = StateInvited }, refusal.NotMember},
		"banned":               {func(w *world, _ *Ask) { w.bob.State = StateBanned }, refusal.Banned},
		"her term is over":     {func(w *world, _ *Ask) { w.bob.Ends = noon }, refusal.NotMember},
		"her last second":      {func(w *world, _ *Ask) { w.bob.Ends = noon.Add(time.Second) }, allowed},
		"suspended":            {func(w *world, _ *Ask) { w.g.Policy.RequireProxy = true }, refusal.Suspended},
		"too few shares":       {func(w *world, _ *Ask) { w.g.Policy.MinShares = 1 }, refusal.TooFewShares},
		"a suspended lender":   {func(w *world, _ *Ask) { w.g.Policy.MinShares = 2; lend(w.bob, run2, scratch) }, allowed},
		"may_borrow holds":     {func(w *world, _ *Ask) { w.g.Policy.MayBorrow = w.when(`issuer.is("/O=Lab/CN=CA")`) }, allowed},
		"may_borrow fails":     {func(w *world, _ *Ask) { w.g.Policy.MayBorrow = w.when(`"/optics" in fqans`) }, refusal.ConditionFailed},
		"may_borrow is faulty": {func(w *world, _ *Ask) { w.g.Policy.MayBorrow = w.when(`fqans[0] != ""`) }, refusal.ConditionFailed},
		"may_borrow by attribute": {func(w *world, a *Ask) {
			w.g.Policy.MayBorrow, a.Borrower.FQANs = w.when(`"/optics" in fqans`), []string{"/optics"}
		}, allowed},

		"named":                    {func(w *world, _ *Ask) { w.terms().Borrowers = []gsi.DN{bob.User} }, allowed},
		"not named":                {func(w *world, _ *Ask) { w.terms().Borrowers = []gsi.DN{carol.User} }, refusal.OutsideTerms},
		"the lender needs no name": {func(w *world, a *Ask) { w.terms().Borrowers, a.Borrower = []gsi.DN{carol.User}, alice }, allowed},
		"the share has ended":      {func(w *world, _ *Ask) { w.terms().Until = noon }, refusal.NotShared},
		"jobs":                     {func(w *world, a *Ask) { w.terms().AllowJobs, a.Use = true, UseJobs }, allowed},
		"jobs not allowed":         {func(_ *world, a *Ask) { a.Use = UseJobs }, refusal.OutsideTerms},
		"jobs from a limited proxy": {func(w *world, a *Ask) {
			w.terms().AllowJobs, a.Use, w.alice.Proxy.Limited = true, UseJobs, true
		}, refusal.OutsideTerms},
		"jobs for a limited caller": {func(w *world, a *Ask) {
			w.terms().AllowJobs, a.Use, a.Borrower.Limited = true, UseJobs, true
		}, refusal.NotPermitted},
		"a gateway read":             {func(w *world, a *Ask) { w.terms().Gateway, a.Use = true, UseGatewayRead }, allowed},
		"a gateway write":            {func(w *world, a *Ask) { w.terms().Gateway, a.Use = true, UseGatewayWrite }, refusal.OutsideTerms},
		"a proxy of a gateway share": {func(w *world, _ *Ask) { w.terms().Gateway = true }, refusal.GatewayOnly},
		"gateway to a proxy share":   {func(_ *world, a *Ask) { a.Use = UseGatewayRead }, refusal.OutsideTerms},

		"no proxy":               {func(w *world, _ *Ask) { w.alice.Proxy = nil }, refusal.NoLiveLender},
		"an expired proxy":       {func(w *world, _ *Ask) { w.pass(5 * day) }, refusal.NoLiveLender},
		"expired attributes":     {func(w *world, _ *Ask) { w.alice.Proxy.AttributesEnd = noon }, refusal.NoLiveLender},
		"a revoked lender":       {func(w *world, _ *Ask) { w.revoked[alice.Certificate] = true }, refusal.NoLiveLender},
		"a banned lender":        {func(w *world, _ *Ask) { w.Meta.BannedUsers = NewBanList(alice.User) }, refusal.NoLiveLender},
		"a lapsed lender":        {func(w *world, _ *Ask) { w.g.Owner, w.alice.Ends = bob.User, noon }, refusal.NotShared},
		"native access":          {func(w *world, _ *Ask) { w.grant("data") }, allowed},
		"native access lost":     {func(w *world, _ *Ask) { w.grant() }, refusal.NoLiveLender},
		"none beneath the share": {func(w *world, a *Ask) { w.grant("data"); a.Resource = run1 }, refusal.NoLiveLender},
		"may_lend by the borrower": {func(w *world, a *Ask) {
			w.Meta.MayLend, a.Borrower.FQANs = w.when(`"optics" in vos`), []string{"/optics"}
		}, refusal.NoLiveLender},
		"may_lend by the stored proxy": {func(w *world, _ *Ask) {
			w.Meta.MayLend, w.alice.Proxy.FQANs = w.when(`"optics" in vos`), []string{"/optics"}
		}, allowed},
		"may_lend beneath the share": {func(w *world, a *Ask) {
			w.Meta.MayLend, a.Resource = w.when(`!resource.under("https://se.example/data/run1")`), run1
		}, refusal.NoLiveLender},
	} {
		t.Run(name, func(t *testing.T) {
			w, ask := newWorld(t), Ask{Borrower: bob, Resource: data, Use: UseProxy}
			row.given(w, &ask)
			offers, err := w.Offers(w.g, ask)
			decided(t, row.want, err)
			assert.Equal(t, row.want == allowed, len(offers) > 0)
		})
	}
}

func TestALoanEndsAtTheLowestCeiling(t *testing.T) {
	const lowest = 20 * time.Minute
	end := noon.Add(lowest)
	for name, lower := range map[string]func(*world, *Ask){
		"what was asked for":     func(_ *world, a *Ask) { a.Lifetime = lowest },
		"the lender's terms":     func(w *world, _ *Ask) { w.terms().MaxLifetime = lowest },
		"the share's end":        func(w *world, _ *Ask) { w.terms().Until = end },
		"the stored proxy":       func(w *world, _ *Ask) { w.alice.Proxy.NotAfter = end },
		"its attributes":         func(w *world, _ *Ask) { w.alice.Proxy.AttributesEnd = end },
		"the group policy":       func(w *world, _ *Ask) { w.g.Policy.MaxLoanLifetime = lowest },
		"the meta policy":        func(w *world, _ *Ask) { w.Meta.MaxLoanLifetime = lowest },
		"the delegation ceiling": func(w *world, _ *Ask) { w.Meta.MaxDelegationLifetime = lowest },
		"the group's end":        func(w *world, _ *Ask) { w.g.Ends = end },
		"the borrower's term":    func(w *world, _ *Ask) { w.bob.Ends = end },
		"the lender's term":      func(w *world, _ *Ask) { w.g.Owner, w.alice.Ends = bob.User, end },
	} {
		t.Run(name, func(t *testing.T) {
			w, ask := newWorld(t), Ask{Borrower: bob, Resource: data, Use: UseProxy, Lifetime: 10 * hour}
			w.g.Policy.MaxLoanLifetime, w.Meta.MaxLoanLifetime = day, day
			lower(w, &ask)
			offers, err := w.Offers(w.g, ask)
			require.NoError(t, err)
			assert.Equal(t, end, offers[0].Ends)
		})
	}
}

func TestOffersComeBestFirst(t *testing.T) {
	w := newWorld(t)
	lend(w.put(carol, StateJoined), data)
	lend(w.put(dave, StateJoined), data)
	lenders := func(borrower Caller) (order []gsi.DN) {
		offers, err := w.Offers(w.g, Ask{Borrower: borrower, Resource: data, Use: UseProxy})
		require.NoError(t, err)
		for _, offer := range offers {
			order = append(order, offer.Lender)
		}
		return order
	}
	assert.Equal(t, []gsi.DN{alice.User, carol.User, dave.User}, lenders(bob), "the oldest share")
	w.terms().MaxLifetime = time.Minute
	assert.Equal(t, []gsi.DN{carol.User, dave.User, alice.User}, lenders(bob), "but before that the longest loan")
	assert.Equal(t, []gsi.DN{alice.User, carol.User, dave.User}, lenders(alice), "and before all her own")
}

func TestWithdrawn(t *testing.T) {
	for name, row := range map[string]struct {
		given  func(*world)
		reason string
	}{
		"nothing changed":         {func(*world) {}, ""},
		"the lender is suspended": {func(w *world) { w.g.Policy.MinShares = 2; lend(w.bob, run2, scratch) }, ""},
		"the group is deleted":    {func(w *world) { w.g = nil }, "the group no longer exists"},
		"the group has ended":     {func(w *world) { w.g.Ends = noon }, "the group no longer exists"},
		"the borrower left":       {func(w *world) { delete(w.g.Members, bob.User) }, "the borrower is no longer a member"},
		"the lender left":         {func(w *world) { delete(w.g.Members, alice.User) }, "the lender is no longer a member"},
		"suspension":              {func(w *world) { w.g.Policy.RequireProxy = true }, "the borrower is suspended"},
		"unsharing":               {func(w *world) { w.alice.Shares = nil }, "no longer shared"},
		"narrower terms":          {func(w *world) { w.terms().Borrowers = []gsi.DN{carol.User} }, "only with named borrowers"},
		"a move to the gateway":   {func(w *world) { w.terms().Gateway = true }, "lends no proxy"},
		"a destroyed proxy":       {func(w *world) { w.alice.Proxy = nil }, "no proxy is stored"},
		"native access lost":      {func(w *world) { w.grant() }, "no native access"},
		"the lender's old certificate": {func(w *world) {
			w.revoked[alice.Certificate], w.alice.Certificate.Serial, w.alice.Proxy.Certificate.Serial = true, "new", "new"
		}, "the lender's certificate is revoked"},
		"the borrower's old certificate": {func(w *world) {
			w.revoked[bob.Certificate], w.bob.Certificate.Serial = true, "new"
		}, "the borrower's certificate is revoked"},
	} {
		t.Run(name, func(t *testing.T) {
			w, ask := newWorld(t), Ask{Borrower: bob, Resource: run2, Use: UseProxy}
			offers, err := w.Offers(w.g, ask)
			require.NoError(t, err)
			loan := w.NewLoan("1", w.g, ask, offers[0])
			row.given(w)
			if err := w.Stands(w.g, loan); row.reason == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, row.reason)
				assert.NotContains(t, err.Error(), "optics", "whoever holds the loan reads this")
			}
		})
	}
}

func TestShareChecksItsTerms(t *testing.T) {
	borrowers := func(n int) (dns []gsi.DN) {
		for range n {
			dns = append(dns, bob.User)
		}
		return dns
	}
	for name, row := range map[string]struct {
		what  resource.URL
		terms Terms
		want  refusal.Code
	}{
		"the defaults":         {scratch, Terms{}, allowed},
		"no resource":          {resource.URL{}, Terms{}, refusal.InvalidValue},
		"a negative lifetime":  {scratch, Terms{MaxLifetime: -hour}, refusal.InvalidValue},
		"an end that has come": {scratch, Terms{Until: noon}, refusal.InvalidValue},
		"the most borrowers":   {scratch, Terms{Borrowers: borrowers(MaxNamedBorrowers)}, allowed},
		"one more":             {scratch, Terms{Borrowers: borrowers(MaxNamedBorrowers + 1)}, refusal.InvalidValue},
		"an empty borrower":    {scratch, Terms{Borrowers: []gsi.DN{{}}}, refusal.InvalidValue},
		"a writable gateway":   {scratch, Terms{Gateway: true, Writable: true}, allowed},
		"a writable proxy":     {scratch, Terms{Writable: true}, refusal.InvalidValue},
		"jobs by gateway":      {scratch, Terms{Gateway: true, AllowJobs: true}, refusal.InvalidValue},
		"XRootD by gateway":    {resource.MustParse("root://se.example//data"), Terms{Gateway: true}, refusal.InvalidValue},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			decided(t, row.want, w.Edit(w.g, alice).Share(row.what, row.terms))
			assert.Len(t, w.alice.Shares, 1, "a change works on a copy")
		})
	}
}
