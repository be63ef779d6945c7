package groups_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// expect makes a call whose outcome the model has just given.
func (r *run) expect(operation string, allowed bool, call func() error) {
	r.model.tidy()
	if allowed {
		r.seen[operation]++
		require.NoError(r.rt, call(), operation)
		return
	}
	r.seen[operation+" refused"]++
	r.refusedWithoutTrace(map[string]func() error{operation: call})
}

type question struct{ user, what, group string }

// compare asks CheckAccess about every user, resource and group. AskPermission writes to the disk, so it is called
// wherever the model's answer has just changed, and for two more questions with each answer.
func (r *run) compare() {
	r.seen["steps"]++
	var asked []question
	unchanged := map[bool][]question{}
	for _, user := range userNames {
		for _, what := range paths {
			var routes []string
			for _, group := range groupNames {
				q, lent := question{user, what, group}, len(r.model.lenders(r.model.groups[group], user, what)) > 0
				if lent {
					routes = append(routes, group)
				}
				if lent == r.lent[q] {
					unchanged[lent] = append(unchanged[lent], q)
				} else {
					asked, r.lent[q] = append(asked, q), lent
				}
			}
			r.compareAnswer(user, what, routes)
		}
	}
	for _, lent := range []bool{true, true, false, false} {
		if len(unchanged[lent]) > 0 {
			asked = append(asked, pick(r, "question", unchanged[lent]...))
		}
	}
	r.borrowAll(asked)
	for _, group := range groupNames {
		r.compareRoster(group)
	}
}

// compareRoster tells a suspended member from a removed one, which a refusal to lend does not, and checks when
// each place will end.
func (r *run) compareRoster(group string) {
	g, want, got := r.model.groups[group], map[gsi.DN]string{}, map[gsi.DN]string{}
	for user, p := range g.places {
		status := p.state
		if r.model.active(g, user) {
			status = "active"
		} else if status == "member" {
			status = "suspended"
		}
		if ends := soonest(p.ends, p.removal); ends > 0 {
			status += " for " + hours(ends-r.model.now).String()
		}
		want[toypki.UserDN(user)] = status
	}
	for _, m := range testbed.Property(r.t, r.as(g.owner, group).calls(), stubs.ElementMember) {
		if got[m.User] = string(m.Status); !m.Ends.IsZero() {
			got[m.User] += " for " + m.Ends.Sub(r.bed.Clock.Now()).String()
		}
	}
	require.Equal(r.rt, want, got, "the members of %s", group)
}

func (r *run) borrowAll(asked []question) {
	refusals := map[string]func() error{}
	for _, q := range asked {
		label := fmt.Sprintf("%s borrows %s in %s", q.user, q.what, q.group)
		ask := func() (testbed.Loan, error) {
			return r.users[q.user].Ask(r.addresses[q.group], stubs.AskPermission{Resource: urlOf(q.what), Lifetime: span(day)})
		}
		if !r.lent[q] {
			refusals[label] = func() error { return errorOf(ask()) }
			continue
		}
		loan, err := ask()
		require.NoError(r.rt, err, label)
		r.compareLoan(label, loan, r.model.lenders(r.model.groups[q.group], q.user, q.what))
	}
	r.seen["borrow refused"] += len(refusals)
	r.refusedWithoutTrace(refusals)
}

// compareLoan reads the lender and the end from the proxy itself.
func (r *run) compareLoan(label string, loan testbed.Loan, lenders map[string]int) {
	r.seen["borrow"]++
	now := r.bed.Clock.Now()
	id, err := r.bed.CA.Trust.Verify(loan.Credential.Chain, now)
	require.NoError(r.rt, err, label)
	lender := strings.TrimSuffix(id.User.CommonName(), " Example")
	require.Contains(r.rt, lenders, lender, label)
	require.Equal(r.rt, hours(lenders[lender]-r.model.now), loan.Credential.Chain[0].NotAfter.Sub(now), label)
}

func (r *run) compareAnswer(user, what string, routes []string) {
	label := fmt.Sprintf("CheckAccess of %s to %s", user, what)
	answer, err := r.users[user].Manager().CheckAccess(r.t.Context(), &stubs.CheckAccess{Resource: urlOf(what)})
	require.NoError(r.rt, err, label)
	var working []string
	for _, route := range answer.Routes {
		if route.Allowed {
			working = append(working, string(route.GroupName))
		} else if route.Refusal == refusal.NotConfirmed.Name {
			r.seen["not confirmed"]++
		}
	}
	require.Equal(r.rt, r.model.ga[[2]string{user, what}], answer.Native, label)
	require.Equal(r.rt, r.model.granted(user, what), answer.Allowed, label)
	require.ElementsMatch(r.rt, routes, working, label)
}

// refusedWithoutTrace checks that each call is refused, and adds one event to the audit log and nothing else.
func (r *run) refusedWithoutTrace(calls map[string]func() error) {
	before, audited := r.dump()
	for _, label := range slices.Sorted(maps.Keys(calls)) {
		var fault *stubs.Fault
		require.ErrorAs(r.rt, calls[label](), &fault, "%s: want a refusal", label)
		require.NotEqual(r.rt, stubs.ResourceUnavailableFault, fault.Name, "%s: %v", label, fault)
	}
	after, nowAudited := r.dump()
	require.Equal(r.rt, before, after, "a refusal changed the database")
	require.Equal(r.rt, audited+len(calls), nowAudited, "events in the audit log")
}

// dump returns every table but the audit log, and the number of events in that.
func (r *run) dump() (tables store.Dump, audited int) {
	tables, err := r.db.Dump(r.t.Context())
	require.NoError(r.rt, err)
	audited = countEvents(tables)
	delete(tables, "events")
	return tables, audited
}
