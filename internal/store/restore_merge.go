package store

import (
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
)

// rolledBack are the tables that a restore over the same service's live data takes from the backup. Every other table
// keeps its live rows, unless it has a mergeRule. A table of secrets needs one, since the backup may be the newer side.
var rolledBack = []string{
	"settings", "groups", "members", "shares", "pending_keys", "delegations", "loans", "events",
	"registrations", "remote_groups", "remote_members", "remote_shares", "upstreams", "pull_points", "subscriptions", "outbox",
}

// A mergeRule takes the backup's row and the live row that have one key, their first column. Either may be missing. It
// returns the row that outlasts the restore, or a missing one.
type mergeRule func(m *merge, saved, live row) row

var mergeRules = map[string]mergeRule{
	"links":           (*merge).link,
	"console_passes":  (*merge).signIn,
	"mailboxes":       (*merge).mailbox,
	"signed_messages": (*merge).either,
	"token_users":     (*merge).either,
}

// A merge decides which rows outlast a restore. The backup may be older than the live data, or newer, or each may hold
// what the other lacks. Whichever it is, a link, sign-in or loan that either side has ended stays ended.
//
// Its rules pass over errors, since a transaction repeats its failure at the next statement.
type merge struct {
	backup, live *Tx
	taken, now   time.Time
	*Difference
}

// A row holds its cells by column. It is nil if it is missing.
type row map[string]any

func (r row) text(column string) string {
	text, _ := r[column].(string)
	return text
}

func (r row) time(column string) time.Time {
	seconds, _ := r[column].(int64)
	return fromUnix(seconds)
}

func (tx *Tx) rows(t table, condition string, args ...any) (rows []row, err error) {
	err = tx.eachRowWhere(t, condition, args, func(cells []any) error {
		r := row{}
		for i, c := range t.columns {
			r[c.name] = cells[i]
		}
		rows = append(rows, r)
		return nil
	})
	return rows, err
}

const mailChoice = `action = 'mail.set' AND refusal = ''`

// keptEvent selects the live audit rows that outlast a restore, where $1 is the time and $2 is Difference.SameService.
// A choice of mail stays with its mailbox, so that the next restore still knows which side has the latest.
const keptEvent = `(loan_id IN (SELECT id FROM loans WHERE ends > $1) OR $2 AND ` + mailChoice + `)`

// keptRows returns the rows that take the place of the backup's, parents first.
func (m *merge) keptRows() (kept []keptRows, err error) {
	_, tables, err := m.live.schema()
	for _, t := range tables {
		var rows []row
		switch rule := mergeRules[t.name]; {
		case t.name == "loans":
			rows, err = m.live.rows(t, `ends > $1`, m.now)
			rows = slices.DeleteFunc(rows, m.backupHasEnded)
		case t.name == "events":
			rows, err = m.live.rows(t, keptEvent, m.now, m.SameService)
		case !m.SameService || slices.Contains(rolledBack, t.name):
			continue
		case rule != nil:
			rows, err = m.apply(rule, t)
		default:
			rows, err = m.live.rows(t, `TRUE`)
		}
		if err != nil {
			return nil, err
		}
		kept = append(kept, keptRows{t, rows})
	}
	return kept, err
}

func (m *merge) apply(rule mergeRule, t table) (rows []row, err error) {
	pairs := map[string][2]row{}
	for i, side := range []*Tx{m.backup, m.live} {
		all, err := side.rows(t, `TRUE`)
		if err != nil {
			return nil, err
		}
		for _, r := range all {
			key := r.text(t.columns[0].name)
			pair := pairs[key]
			pair[i] = r
			pairs[key] = pair
		}
	}
	for _, pair := range pairs {
		if r := rule(m, pair[0], pair[1]); r != nil {
			rows = append(rows, r)
		}
	}
	return rows, nil
}

// backupHasEnded reports whether the backup shows as revoked or finished a loan that is out in the live data.
func (m *merge) backupHasEnded(loan row) bool {
	if !loan.time("revoked").IsZero() {
		return false
	}
	ended, _ := m.backup.exists(`loans WHERE id = $1 AND (revoked > 0 OR ends <= $2)`, loan["id"], m.now)
	if ended {
		m.Changes = append(m.Changes, Change{
			Effect: StaysEnded, Kind: "loan", ID: loan.text("id"), Group: access.GroupName(loan.text("group_name")),
			User: loan.text("borrower"), Resource: loan.text("resource"),
		})
	}
	return ended
}

// link keeps a link that one side lacks only if that side cannot have ended it.
func (m *merge) link(saved, live row) row {
	switch {
	case saved != nil && live != nil:
		if saved.time("ends").Before(live.time("ends")) {
			return saved
		}
		return live
	case live != nil && m.backup.cannotHaveEnded(live, m.taken):
		return live
	case live != nil:
		m.noteLink(StaysEnded, m.live, live)
	case m.Lost.Rows > 0 && m.live.cannotHaveEnded(saved, m.Lost.Since):
		m.noteLink(ComesBack, m.backup, saved)
		return saved
	default:
		m.noteLink(StaysEnded, m.backup, saved)
	}
	return nil
}

// cannotHaveEnded reports whether a link was made after this side parted from the other, and nothing that would end it is on
// record since. An earlier restore counts, because it may have dropped that record.
func (tx *Tx) cannotHaveEnded(link row, parted time.Time) bool {
	if link.time("created").Unix() < parted.Unix() {
		return false
	}
	found, err := tx.exists(`events WHERE group_id IN ('', $1) AND refusal = '' AND action <> 'loan.open' AND happened >= $2
		AND (action IN ($3, $4) OR subject = $5 AND (action IN ($6, $7, $8) OR action = $9 AND detail LIKE $10))`,
		link["group_id"], link["created"], access.ActionRestore, access.ActionGroupDelete,
		link["lender"], access.ActionWithdraw, access.ActionMemberRemove, access.ActionShareRemove,
		access.ActionLinkEnd, "link "+link.text("id")+":%")
	return !found && err == nil
}

func (m *merge) noteLink(effect Effect, side *Tx, link row) {
	if link.time("ends").After(m.now) {
		group, _ := selectOne(side, value[access.GroupName], `SELECT name FROM groups WHERE id = $1`, link["group_id"])
		m.Changes = append(m.Changes, Change{
			Effect: effect, Kind: "link", ID: link.text("id"), Group: group, User: link.text("lender"), Resource: link.text("resource"),
		})
	}
}

// signIn keeps what both sides have, and what is later than the backup. Signing out leaves no record to go by.
func (m *merge) signIn(saved, live row) row {
	if live == nil || saved != nil || live.time("created").After(m.taken) {
		return live
	}
	if live.time("expires").After(m.now) {
		m.Changes = append(m.Changes, Change{Effect: StaysEnded, Kind: "sign-in", User: live.text("dn")})
	}
	return nil
}

// mailbox takes the side on which the user last turned her mail on or off. A choice from before the two parted is
// known to both, even if retention has dropped its row from one.
func (m *merge) mailbox(saved, live row) row {
	lastSet := func(side *Tx) string {
		id, _ := selectOne(side, value[string],
			`SELECT coalesce(max(id), '') FROM events WHERE actor = $1 AND happened >= $2 AND `+mailChoice, saved["dn"], m.Lost.Since)
		return id
	}
	if saved != nil && m.Lost.Rows > 0 && lastSet(m.backup) > lastSet(m.live) {
		return saved
	}
	return m.either(saved, live)
}

// either is for the rows whose absence means nothing.
func (*merge) either(saved, live row) row {
	if live == nil {
		return saved
	}
	return live
}
