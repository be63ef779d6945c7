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
