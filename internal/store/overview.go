package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// UnexpiredProxies returns the newest of the proxies that a lender's borrowers hold, and counts them all. Revoked ones
// are among them, after the others, since an unmodified service accepts them.
func (tx *Tx) UnexpiredProxies(lender gsi.DN, now time.Time, limit int) (newest []access.Loan, all Outstanding, err error) {
	const from = ` FROM loans WHERE lender = $1 AND ends > $2 AND ` + isProxyLoan
	if all, err = selectOne(tx, outstandingFields, `SELECT `+outstandingColumns+from, lender, now); err != nil {
		return nil, all, err
	}
	newest, err = selectAll(tx, loanFields, `SELECT `+loanColumns+from+` ORDER BY revoked <> 0, id DESC LIMIT $3`, lender, now, limit)
	return newest, all, err
}

// BorrowedProxies counts the unexpired proxies of other users that were lent to a borrower.
func (tx *Tx) BorrowedProxies(borrower gsi.DN, now time.Time) (Outstanding, error) {
	return selectOne(tx, outstandingFields, `SELECT `+outstandingColumns+` FROM loans
		WHERE borrower = $1 AND lender <> $1 AND ends > $2 AND `+isProxyLoan, borrower, now)
}

// GroupIDsLentIn returns the groups in which the user has a stored share.
func (tx *Tx) GroupIDsLentIn(user gsi.DN) ([]access.GroupID, error) {
	return selectAll(tx, value[access.GroupID], `SELECT group_id FROM members WHERE dn = $1
		AND EXISTS (SELECT 1 FROM shares WHERE group_id = members.group_id AND lender = $1)`, user)
}

// GroupIDsMentioning returns the groups that have some lower-case text in their name or in the URL of a share, or that
// have a share which covers a resource. The resource may be zero. Unlisted groups are among them.
func (tx *Tx) GroupIDsMentioning(text string, covered resource.URL) ([]access.GroupID, error) {
	var f filter
	part := f.bind(text)
	query := `SELECT id FROM groups WHERE replace(name, ` + part + `, '') <> name
		UNION SELECT group_id FROM shares WHERE replace(lower(resource), ` + part + `, '') <> lower(resource)`
	if !covered.IsZero() {
		query += ` OR resource IN (` + bindAll(&f, urlsCovering(covered)) + `)`
	}
	return selectAll(tx, value[access.GroupID], query, f.args...)
}

// CountOpenLoansOf counts the outstanding loans that a user has lent or borrowed in the groups where she has a place.
func (tx *Tx) CountOpenLoansOf(user gsi.DN, now time.Time) (int, error) {
	return selectOne(tx, value[int], `SELECT count(*) FROM members JOIN loans ON loans.group_id = members.group_id
		WHERE dn = $1 AND loans.ends > $2 AND revoked = 0 AND $1 IN (lender, borrower)`, user, now)
}
