package store

import (
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const (
	grantColumns = `lender, borrower, share, purpose, lender_issuer, lender_serial, borrower_issuer, borrower_serial`
	loanColumns  = grantColumns + `, id, group_id, group_name, resource, address, started, ends, serial, key_fingerprint,
		method, http_status, bytes, revoked, revoked_reason`
	isProxyLoan = `purpose IN ('proxy', 'jobs')`
)

func grantFields(g *access.Grant) []any {
	return []any{&g.Lender, &g.Borrower, &g.Share, &g.Use,
		&g.LenderCertificate.Issuer, &g.LenderCertificate.Serial, &g.BorrowerCertificate.Issuer, &g.BorrowerCertificate.Serial}
}

func loanFields(l *access.Loan) []any {
	return append(grantFields(&l.Grant), &l.ID, &l.Group, &l.GroupName, &l.Resource, &l.From, &l.Started, &l.Ends,
		&l.Serial, &l.KeyFingerprint, &l.Method, &l.HTTPStatus, &l.Bytes, &l.Revoked, &l.RevocationReason)
}

// AddLoan appends to the ledger.
func (tx *Tx) AddLoan(loan access.Loan) error {
	return tx.insert("loans", loanColumns, loanFields(&loan))
}

// Loan returns a row of the ledger, or ErrNotFound.
func (tx *Tx) Loan(id access.LoanID) (access.Loan, error) {
	return selectOne(tx, loanFields, `SELECT `+loanColumns+` FROM loans WHERE id = $1`, id)
}

// FinishLoan writes the outcome of a request through the gateway.
func (tx *Tx) FinishLoan(id access.LoanID, httpStatus int, bytes int64, now time.Time) error {
	return tx.do(`UPDATE loans SET http_status = $2, bytes = $3, ends = $4 WHERE id = $1`, id, httpStatus, bytes, now)
}

// RevokeLoan marks a loan revoked.
func (tx *Tx) RevokeLoan(id access.LoanID, reason string, now time.Time) error {
	return tx.do(`UPDATE loans SET revoked = $2, revoked_reason = $3 WHERE id = $1`, id, now, reason)
}

// OpenGrants returns what the group's outstanding loans rest on.
func (tx *Tx) OpenGrants(group access.GroupID, now time.Time) ([]access.Grant, error) {
	return selectAll(tx, grantFields,
		`SELECT DISTINCT `+grantColumns+` FROM loans WHERE group_id = $1 AND ends > $2 AND revoked = 0`, group, now)
}

// RevokeGrant marks revoked the group's outstanding loans that rest on a grant, and counts them.
func (tx *Tx) RevokeGrant(group access.GroupID, grant access.Grant, reason string, now time.Time) (int64, error) {
	fields := grantFields(&grant)
	return tx.exec(`UPDATE loans SET revoked = $2, revoked_reason = $3 WHERE group_id = $1 AND ends > $2 AND revoked = 0
		AND (`+grantColumns+`) = (`+placeholders(4, len(fields))+`)`, append([]any{group, now, reason}, fields...)...)
}

// RevokeLongerThan marks revoked the outstanding proxies from one share that were lent for longer than a limit, and
// counts them.
func (tx *Tx) RevokeLongerThan(limit time.Duration, of Membership, share resource.URL, reason string, now time.Time) (int64, error) {
	return tx.exec(`UPDATE loans SET revoked = $2, revoked_reason = $3 WHERE group_id = $1 AND ends > $2 AND revoked = 0
		AND lender = $4 AND share = $5 AND ends - started > $6 AND `+isProxyLoan,
		of.Group, now, reason, of.User, share, max(int64(limit/time.Second), 1))
}

// Outstanding counts lent proxies that have not expired. Revoked ones count, since an unmodified service accepts them.
type Outstanding struct {
	Count    int
	LastEnds time.Time
}

const outstandingColumns = `count(*), coalesce(max(ends), 0)`

func outstandingFields(o *Outstanding) []any { return []any{&o.Count, &o.LastEnds} }

// Outstanding counts a group's unexpired proxies: with a user, those she lent or borrowed; with a share too, those she
// lent from it.
func (tx *Tx) Outstanding(group access.GroupID, user gsi.DN, share resource.URL, now time.Time) (Outstanding, error) {
	var f filter
	f.and(`group_id = ` + f.bind(group) + ` AND ends > ` + f.bind(now) + ` AND ` + isProxyLoan)
	switch {
	case !share.IsZero():
		f.and(`lender = ` + f.bind(user) + ` AND share = ` + f.bind(share))
	case !user.IsZero():
		f.and(f.bind(user) + ` IN (lender, borrower)`)
	}
	return selectOne(tx, outstandingFields, `SELECT `+outstandingColumns+` FROM loans WHERE `+f.where(), f.args...)
}

// LoanQuery selects rows of the ledger. Every field that is set must match.
type LoanQuery struct {
	Group         access.GroupID
	Lender        gsi.DN
	Borrower      gsi.DN
	Under         resource.URL
	Kind          access.LoanKind
	OutstandingAt time.Time
	IDPart        string // the start or the end of an ID
	Window
}

// Loans returns the matching rows that the reader may see, newest first.
func (tx *Tx) Loans(reader Reader, q LoanQuery) ([]access.Loan, error) {
	var f filter
	if q.Group != "" {
		f.and(`group_id = ` + f.bind(q.Group))
	}
	if !q.Lender.IsZero() {
		f.and(`lender = ` + f.bind(q.Lender))
	}
	if !q.Borrower.IsZero() {
		f.and(`borrower = ` + f.bind(q.Borrower))
	}
	if !q.Under.IsZero() {
		var matches []string
		for _, spelling := range q.Under.Spellings() {
			prefix := strings.TrimRight(spelling.String(), "/") + "/"
			matches = append(matches, `substr(resource || '/', 1, `+f.bind(utf8.RuneCountInString(prefix))+`) = `+f.bind(prefix))
		}
		f.and(`(` + strings.Join(matches, ` OR `) + `)`)
	}
	if n := utf8.RuneCountInString(q.IDPart); n > 0 {
		f.and(f.bind(q.IDPart) + ` IN (substr(id, 1, ` + f.bind(n) + `), substr(id, length(id) + 1 - ` + f.bind(n) + `))`)
	}
	switch q.Kind {
	case access.LoanProxy:
		f.and(isProxyLoan)
	case access.LoanGateway:
		f.and(`NOT ` + isProxyLoan)
	}
	if !q.OutstandingAt.IsZero() {
		f.and(`(revoked = 0 OR ` + isProxyLoan + `) AND ends > ` + f.bind(q.OutstandingAt))
	}
	query := log{table: "loans", columns: loanColumns, time: "started", own: []string{"lender = ", "borrower = "}}.page(&f, reader, q.Window)
	return selectAll(tx, loanFields, query, f.args...)
}
