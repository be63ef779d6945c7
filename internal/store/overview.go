package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// UnexpiredProxies returns the newest of the proxies that a lender's borrowers hold, and counts them all. Revoked ones
// are among them, after the others, since an unmodified service accepts them.
func (tx *Tx) UnexpiredProxies(lender gsi.DN, now time.Time, limit int) (newest []access.Loan, count int, err error) {
	const from = ` FROM loans WHERE lender = $1 AND ends > $2 AND ` + isProxyLoan
	if count, err = selectOne(tx, value[int], `SELECT count(*)`+from, lender, now); err != nil {
		return nil, 0, err
	}
	newest, err = selectAll(tx, loanFields, `SELECT `+loanColumns+from+` ORDER BY revoked <> 0, id DESC LIMIT $3`, lender, now, limit)
	return newest, count, err
}

// GroupIDsMentioning returns the groups that have some lower-case text in their name or in the URL of a share, or that
// have a share which covers a resource. The resource may be zero. Unlisted groups are among them.
func (tx *Tx) GroupIDsMentioning(text string, covered resource.URL) ([]access.GroupID, error) {
	var f filter
	part := f.bind(text)
	query := `SELECT id FROM groups WHERE replace(name, ` + part + `, '') <> name
		UNION SELECT group_id FROM shares WHERE replace(lower(resource), ` + part + `, '') <> lower(resource)`
	if !covered.IsZero() {
		query += ` OR resource IN (` + bindAll(&f, covered.Ancestors()) + `)`
	}
	return selectAll(tx, value[access.GroupID], query, f.args...)
}
