package store

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// LatestChanges returns a group's last events of one action, newest first and without refusals. With a user, it returns
// only what she did and what was done to her.
func (tx *Tx) LatestChanges(group access.GroupID, action access.Action, user gsi.DN, limit int) ([]access.Event, error) {
	var f filter
	f.and(`action = ` + f.bind(action) + ` AND refusal = ''`)
	// The three conditions mean the same. Each leads the planner to the index with the fewest rows to pass over.
	switch {
	case action != access.ActionLoanOpen:
		f.and(`group_id = ` + f.bind(group) + ` AND action <> 'loan.open'`) // events_by_action
	case user.IsZero():
		f.and(`group_id = ` + f.bind(group)) // events_by_group
	default:
		f.and(`group_id || '' = ` + f.bind(group)) // her own, by actor and by subject
	}
	query := log{table: "events", columns: eventColumns, own: []string{"actor = ", "subject = "}}.
		page(&f, Reader{Everything: user.IsZero(), User: user}, Window{Limit: limit})
	return selectAll(tx, eventFields, query, f.args...)
}

// Revocation says whose loans were revoked, and why.
type Revocation struct {
	Borrower gsi.DN
	Reason   string
}

// RevocationsAt returns the revocations that the ledger has for the group, lender, share and second of an event.
func (tx *Tx) RevocationsAt(e access.Event) ([]Revocation, error) {
	return selectAll(tx, func(r *Revocation) []any { return []any{&r.Borrower, &r.Reason} },
		`SELECT DISTINCT borrower, revoked_reason FROM loans WHERE group_id = $1 AND ends > $2 AND revoked = $2 AND lender = $3 AND share = $4`,
		e.Group, e.Time, e.User, e.Resource)
}
