package store

import (
	"fmt"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Reader says which rows of the ledger or the audit log someone may see. The zero value sees none.
type Reader struct {
	Everything bool
	User       gsi.DN           // her own rows
	Groups     []access.GroupID // and all rows of these groups
	LendsIn    []access.GroupID // and, in the audit log, the access.GovernanceActions of these
}

// Window is one page of the ledger or the audit log.
type Window struct {
	Since    time.Time
	Before   time.Time
	BeforeID string // the last ID of the page before
	Limit    int
}

// log describes an append-only table whose IDs sort by time.
type log struct {
	table, columns, time string
	own                  []string // conditions that, completed with a DN, select that user's own rows
}

// page returns the query for a page. Each reason to see a row gets its own subquery and index, so the cost depends
// on the size of the page and not of the table.
func (l log) page(f *filter, reader Reader, w Window) string {
	if !w.Since.IsZero() {
		f.and(l.time + ` >= ` + f.bind(w.Since))
	}
	if !w.Before.IsZero() {
		f.and(l.time + ` < ` + f.bind(w.Before))
	}
	if w.BeforeID != "" {
		f.and(`id < ` + f.bind(w.BeforeID))
	}
	newest := ` ORDER BY id DESC LIMIT ` + f.bind(w.Limit)
	if reader.Everything {
		return `SELECT ` + l.columns + ` FROM ` + l.table + ` WHERE ` + f.where() + newest
	}
	reasons := []string{`FALSE`}
	if !reader.User.IsZero() {
		reasons = nil
		for _, own := range l.own {
			reasons = append(reasons, own+f.bind(reader.User))
		}
	}
	if len(reader.Groups) > 0 {
		reasons = append(reasons, `group_id IN (`+bindAll(f, reader.Groups)+`)`)
	}
	if len(reader.LendsIn) > 0 { // the last two conditions lead the planner to events_by_action
		reasons = append(reasons, `group_id IN (`+bindAll(f, reader.LendsIn)+`) AND action IN (`+bindAll(f, access.GovernanceActions)+`)
			AND refusal = '' AND action <> 'loan.open'`)
	}
	for i, reason := range reasons {
		reasons[i] = fmt.Sprintf(`SELECT id FROM (SELECT id FROM %s WHERE %s AND %s%s) AS reason%d`, l.table, reason, f.where(), newest, i)
	}
	return `SELECT ` + l.columns + ` FROM ` + l.table + ` WHERE id IN (` + strings.Join(reasons, ` UNION `) + `)` + newest
}
