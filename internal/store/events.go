package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const eventColumns = `id, happened, action, actor, address, group_id, group_name, subject, borrower, resource, loan_id, refusal, detail`

func eventFields(e *access.Event) []any {
	return []any{&e.ID, &e.Time, &e.Action, &e.Actor, &e.From, &e.Group, &e.GroupName, &e.User, &e.Borrower,
		&e.Resource, &e.Loan, &e.Refusal, &e.Detail}
}

// AddEvent appends to the audit log.
func (tx *Tx) AddEvent(e access.Event) error {
	return tx.insert("events", eventColumns, eventFields(&e))
}

// EventQuery selects rows of the audit log. Every field that is set must match.
type EventQuery struct {
	Group        access.GroupID
	RefusalsOnly bool
	Window
}

// Events returns the matching rows that the reader may see, newest first. Her own are what she did or tried, and what
// was done to her.
func (tx *Tx) Events(reader Reader, q EventQuery) ([]access.Event, error) {
	var f filter
	if q.Group != "" {
		f.and(`group_id = ` + f.bind(q.Group))
	}
	if q.RefusalsOnly {
		f.and(`refusal <> ''`)
	}
	own := []string{"actor = ", "refusal = '' AND subject = "}
	if !q.Since.IsZero() { // a refusal that is still being repeated is recent
		f.and(`(happened >= ` + f.bind(q.Since) + ` OR last_repeat >= ` + f.bind(q.Since) + `)`)
		q.Since = time.Time{}
	}
	query := log{table: "events", columns: countedEventColumns(CurrentFormat), time: "happened", own: own}.page(&f, reader, q.Window)
	return selectAll(tx, countedEventFields, query, f.args...)
}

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
