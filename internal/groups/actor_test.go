package groups_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// actor is a user who has one group in mind. A method that returns no error fails the test instead.
type actor struct {
	*testbed.User
	t     *testing.T
	group stubs.URI
}

func (a actor) in(group stubs.URI) actor { return actor{a.User, a.t, group} }

func (a actor) calls() *stubs.DynamicGroupClient { return a.Group(a.group) }

func errorOf[Reply any](_ Reply, err error) error { return err }

func (a actor) create(request stubs.CreateGroup) error {
	return errorOf(a.Manager().CreateGroup(a.t.Context(), &request))
}

func (a actor) deleteGroup() error {
	return errorOf(a.Manager().DeleteGroup(a.t.Context(), &stubs.DeleteGroup{Group: a.group}))
}

func (a actor) reschedule(end stubs.Termination) error {
	return errorOf(a.calls().SetTerminationTime(a.t.Context(), &stubs.SetTerminationTime{Requested: end}))
}

func (a actor) setPolicy(policy stubs.GroupPolicy) error {
	return errorOf(a.calls().SetGroupPolicy(a.t.Context(), &stubs.SetGroupPolicy{Policy: policy}))
}

func (a actor) join() error { return a.joinWith("") }

func (a actor) joinWith(delegation stubs.DelegationID) error {
	return errorOf(a.calls().AddUserToGroup(a.t.Context(), &stubs.AddUserToGroup{DelegationID: delegation}))
}

func (a actor) store(lifetime time.Duration) stubs.Member { return a.Store(a.group, lifetime) }

func (a actor) add(other actor) error {
	return errorOf(a.calls().AddUserToGroup(a.t.Context(), &stubs.AddUserToGroup{User: other.DN}))
}

func (a actor) leave() error { return a.remove(a) }

func (a actor) remove(other actor) error {
	return errorOf(a.calls().RemoveUserFromGroup(a.t.Context(), &stubs.RemoveUserFromGroup{User: other.DN}))
}

func (a actor) ban(other actor) error {
	return errorOf(a.calls().RemoveUserFromGroup(a.t.Context(), &stubs.RemoveUserFromGroup{User: other.DN, Ban: true}))
}

func (a actor) unban(other actor) error {
	return errorOf(a.calls().LiftBan(a.t.Context(), &stubs.LiftBan{User: other.DN}))
}

func (a actor) appoint(other actor, role stubs.Role) error {
	return errorOf(a.calls().SetMemberRole(a.t.Context(), &stubs.SetMemberRole{User: other.DN, Role: role}))
}

// lend shares on the default terms, and first stores a proxy for five days if she needs one.
func (a actor) lend(what resource.URL) stubs.SharedResource {
	return a.Share(a.group, what, stubs.Terms{})
}

// share stores no proxy.
func (a actor) share(what resource.URL, terms stubs.Terms) error {
	return errorOf(a.calls().AddResourceToGroup(a.t.Context(), &stubs.AddResourceToGroup{Resource: what, Terms: &terms}))
}

func (a actor) unshare(lender actor, what resource.URL) error {
	return errorOf(a.calls().RemoveResourceFromGroup(a.t.Context(), &stubs.RemoveResourceFromGroup{Resource: what, Lender: lender.DN}))
}

func (a actor) borrow(what resource.URL) error { return errorOf(a.Borrow(a.group, what)) }

func (a actor) loan(what resource.URL, lifetime time.Duration) testbed.Loan {
	a.t.Helper()
	loan, err := a.Ask(a.group, stubs.AskPermission{Resource: what, Lifetime: span(lifetime)})
	require.NoError(a.t, err)
	return loan
}

func (a actor) check(loan testbed.Loan) *stubs.CheckLoanResponse {
	a.t.Helper()
	verdict, err := a.Manager().CheckLoan(a.t.Context(), &stubs.CheckLoan{Loan: loan.ID})
	require.NoError(a.t, err)
	return verdict
}

func (a actor) revokeLoan(loan testbed.Loan) error {
	return errorOf(a.Manager().RevokeLoan(a.t.Context(), &stubs.RevokeLoan{Loan: loan.ID}))
}

func (a actor) why(what resource.URL) *stubs.CheckAccessResponse {
	a.t.Helper()
	answer, err := a.Manager().CheckAccess(a.t.Context(), &stubs.CheckAccess{Resource: what})
	require.NoError(a.t, err)
	return answer
}

func (a actor) look() error {
	return errorOf(a.calls().GetResourceProperty(a.t.Context(), &stubs.GetResourceProperty{Name: stubs.ElementMember.Name}))
}

// sees returns another's place in the group as she is shown it, or the zero Member.
func (a actor) sees(other actor) stubs.Member {
	a.t.Helper()
	members := testbed.Property(a.t, a.calls(), stubs.ElementMember)
	if i := slices.IndexFunc(members, func(m stubs.Member) bool { return m.User == other.DN }); i >= 0 {
		return members[i]
	}
	return stubs.Member{}
}

func (a actor) self() stubs.Member { return a.sees(a) }

func (a actor) shares() []stubs.SharedResource {
	return testbed.Property(a.t, a.calls(), stubs.ElementSharedResource)
}

func (a actor) find(search stubs.FindGroups) (names []stubs.GroupName) {
	a.t.Helper()
	found, err := a.Index().FindGroups(a.t.Context(), &search)
	require.NoError(a.t, err)
	for _, g := range found.Groups {
		names = append(names, g.Name)
	}
	return names
}

func (a actor) ledger(filter stubs.ListLoans) []stubs.Loan {
	a.t.Helper()
	page, err := a.Manager().ListLoans(a.t.Context(), &filter)
	require.NoError(a.t, err)
	return page.Loans
}

func (a actor) audit(filter stubs.ListEvents) []stubs.Event {
	a.t.Helper()
	page, err := a.Manager().ListEvents(a.t.Context(), &filter)
	require.NoError(a.t, err)
	return page.Events
}

// history returns the group's changes that concern a user, oldest first, as she is shown them.
func (a actor) history(of gsi.DN) (actions []string) {
	a.t.Helper()
	for _, e := range slices.Backward(a.audit(stubs.ListEvents{Group: a.group})) {
		if e.User == of && e.Refusal == "" {
			actions = append(actions, e.Action)
		}
	}
	return actions
}

func (a actor) amend(what resource.URL, terms stubs.Terms, change ...stubs.Term) error {
	return errorOf(a.calls().AmendShare(a.t.Context(), &stubs.AmendShare{Resource: what, Changes: change, Terms: &terms}))
}

func (a actor) confirm(what resource.URL) error {
	return errorOf(a.calls().ConfirmShares(a.t.Context(), &stubs.ConfirmShares{Resource: what}))
}

func (a actor) withdraw(user actor, dryRun bool) (stubs.Withdrawal, error) {
	reply, err := a.Manager().Withdraw(a.t.Context(), &stubs.Withdraw{User: user.DN, DryRun: dryRun})
	if err != nil {
		return stubs.Withdrawal{}, err
	}
	return reply.Withdrawal, nil
}

func (a actor) status() stubs.Status {
	a.t.Helper()
	reply, err := a.Manager().GetStatus(a.t.Context(), nil)
	require.NoError(a.t, err)
	return reply.Status
}

// mends returns the commands that her status advises.
func (a actor) mends() (commands []string) {
	for _, problem := range a.status().Problems {
		commands = append(commands, problem.Command)
	}
	return commands
}
