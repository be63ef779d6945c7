package store

import (
	"cmp"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
)

// maxListedLoans bounds the list of ledger rows that a restore drops, of which there may be millions.
const maxListedLoans = 20

// Difference is what loading a backup changes. Names in it are plain text, since the data that a restore replaces may be
// too damaged to parse.
type Difference struct {
	Replaces    bool `json:"replaces"`      // the database holds data
	SameService bool `json:"same_service"`  // and the backup was taken from it
	Lost        Loss `json:"lost,omitzero"` // if there is any, the backup is newer than the database, or they have diverged

	Changes       []Change     `json:"changes"`
	KeptLoans     int64        `json:"kept_loans"` // those that the backup lacks and that have not ended
	DroppedLoans  int64        `json:"dropped_loans"`
	DroppedEvents int64        `json:"dropped_events"`
	FirstDropped  []LedgerLine `json:"first_dropped"` // the oldest of the dropped loans

	// VoidInvitations names the groups whose single-use invitations do not outlast a restore.
	VoidInvitations []access.GroupName `json:"void_invitations"`
	// Unverified counts by table the sign-ins, links and the like that come from the backup, because no live data says
	// which of them have been ended since.
	Unverified map[string]int64 `json:"unverified,omitempty"`
}

// Effect is what a restore does to one thing.
type Effect string

// The effects.
const (
	Undone      Effect = "undone"      // of a ban or a withdrawal
	StaysEnded  Effect = "stays ended" // of a link, sign-in or loan that is live on one side only
	ComesBack   Effect = "comes back"
	ChangesBack Effect = "changes back" // its policy, terms or role
	Goes        Effect = "goes"
)

// Kind is the sort of thing that a Change is about. The place of a member who has not joined is named by its state.
type Kind string

// The kinds whose loss gives access back.
const (
	KindBan        Kind = "ban"
	KindWithdrawal Kind = "withdrawal"
)

// Change is one thing that a restore changes.
type Change struct {
	Effect   Effect           `json:"effect"`
	Kind     Kind             `json:"kind"`
	ID       string           `json:"id,omitzero"` // of a link or a loan
	Group    access.GroupName `json:"group,omitzero"`
	User     string           `json:"user,omitzero"`
	Resource string           `json:"resource,omitzero"`
}

// LedgerLine sums up a loan.
type LedgerLine struct {
	ID       access.LoanID `json:"id"`
	Started  time.Time     `json:"started"`
	Lender   string        `json:"lender"`
	Borrower string        `json:"borrower"`
	Resource string        `json:"resource"`
}

// A thing is a Change without its effect. id tells apart groups of one name, and version is all that can change in it.
type thing struct {
	Change
	id, version string
}

// things lists all that gives or denies access.
const things = `
	SELECT 'group', name, '', '', id, owner || policy || CAST(ends AS TEXT) FROM groups
	UNION ALL SELECT CASE state WHEN 'joined' THEN 'member' WHEN 'banned' THEN 'ban' WHEN 'invited' THEN 'invitation' ELSE 'request' END,
		name, dn, '', id, CASE WHEN manager THEN 'manager' ELSE '' END FROM members JOIN groups ON id = group_id
	UNION ALL SELECT 'share', name, lender, resource, id, terms || consent FROM shares JOIN groups ON id = group_id
	UNION ALL SELECT 'stored proxy', coalesce(name, ''), d.owner, '', coalesce(group_id, d.id), ''
		FROM delegations AS d LEFT JOIN groups ON groups.id = group_id
	UNION ALL SELECT 'renewal', name, dn, '', id, '' FROM members JOIN groups ON id = group_id WHERE renew_at > 0
	UNION ALL SELECT 'subscription', group_name, owner, '', id, '' FROM subscriptions
	UNION ALL SELECT 'withdrawal', '', subject, '', id, '' FROM events WHERE action = $1 AND refusal = ''`

// things returns the version of each thing.
func (tx *Tx) things() (map[thing]string, error) {
	all, err := selectAll(tx, func(t *thing) []any { return []any{&t.Kind, &t.Group, &t.User, &t.Resource, &t.id, &t.version} },
		things, access.ActionWithdraw)
	versions := make(map[thing]string, len(all))
	for _, t := range all {
		versions[thing{Change: t.Change, id: t.id}] = t.version
	}
	return versions, err
}

// compare takes two databases of the current format, and returns the rows that are to outlast the restore.
func (d *Difference) compare(backup, live *Tx, taken, now time.Time) (kept []keptRows, err error) {
	*d = Difference{}
	if err := live.checkEmpty(); !errors.Is(err, ErrNotEmpty) {
		return nil, cmp.Or(err, d.survey(backup))
	}
	d.Replaces = true
	if d.SameService, err = sameService(backup, live); d.SameService {
		d.Lost, err = live.lostHistory(backup, taken)
	}
	if err == nil {
		kept, err = (&merge{backup, live, taken, now, d}).keptRows()
	}
	return kept, cmp.Or(err, d.compareThings(backup, live), d.compareHistory(backup, live, now), d.survey(backup))
}

func (d *Difference) compareThings(backup, live *Tx) error {
	old, err := backup.things()
	if err != nil {
		return err
	}
	current, err := live.things()
	if err != nil {
		return err
	}
	add := func(t thing, effect Effect) {
		t.Effect = effect
		d.Changes = append(d.Changes, t.Change)
	}
	for t, was := range old {
		switch is, present := current[t]; {
		case !present && t.Kind != KindWithdrawal: // retention may have dropped its row
			add(t, ComesBack)
		case is != was:
			add(t, ChangesBack)
		}
	}
	for t := range current {
		switch _, stays := old[t]; {
		case stays:
		case t.Kind == KindBan || t.Kind == KindWithdrawal:
			add(t, Undone)
		default:
			add(t, Goes)
		}
	}
	order := []Effect{Undone, ComesBack, ChangesBack, StaysEnded, Goes}
	slices.SortFunc(d.Changes, func(a, b Change) int {
		return cmp.Or(cmp.Compare(slices.Index(order, a.Effect), slices.Index(order, b.Effect)),
			cmp.Compare(a.Group, b.Group), cmp.Compare(a.User, b.User), cmp.Compare(a.Kind, b.Kind),
			cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.ID, b.ID))
	})
	d.Changes = slices.Compact(d.Changes)
	return nil
}

func (d *Difference) compareHistory(backup, live *Tx, now time.Time) error {
	err := live.each(`SELECT id, started, lender, borrower, resource, ends > $1 FROM loans ORDER BY id`, []any{now}, func(rows *sql.Rows) error {
		var loan LedgerLine
		var out bool
		if err := rows.Scan(fromColumns([]any{&loan.ID, &loan.Started, &loan.Lender, &loan.Borrower, &loan.Resource, &out})...); err != nil {
			return err
		}
		saved, err := backup.exists(`loans WHERE id = $1`, loan.ID)
		switch {
		case saved:
		case out:
			d.KeptLoans++
		default:
			if d.DroppedLoans++; d.DroppedLoans <= maxListedLoans {
				d.FirstDropped = append(d.FirstDropped, loan)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	return live.each(`SELECT id FROM events WHERE NOT `+keptEvent, []any{now, d.SameService}, func(rows *sql.Rows) error {
		var id string
		if err := rows.Scan(&id); err != nil {
			return err
		}
		saved, err := backup.exists(`events WHERE id = $1`, id)
		if !saved {
			d.DroppedEvents++
		}
		return err
	})
}

// harmless are the tables whose rows let nobody in and send nothing.
var harmless = []string{"signed_messages", "token_users"}

// survey notes the secrets in a backup that may have been ended since.
func (d *Difference) survey(backup *Tx) (err error) {
	d.VoidInvitations, err = selectAll(backup, value[access.GroupName],
		`SELECT DISTINCT name FROM groups JOIN members ON id = group_id WHERE `+hasInvitations+` ORDER BY name`)
	if err != nil || d.SameService {
		return err
	}
	_, tables, err := backup.schema()
	d.Unverified = map[string]int64{}
	for _, t := range tables {
		if slices.Contains(rolledBack, t.name) || slices.Contains(harmless, t.name) {
			continue
		}
		count, err := selectOne(backup, value[int64], `SELECT count(*) FROM `+t.name)
		if err != nil {
			return err
		}
		if count > 0 {
			d.Unverified[t.name] = count
		}
	}
	return err
}
