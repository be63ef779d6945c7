//go:build interop

package interop_test

import (
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// verify checks that the server holds what it acknowledged, with or without the whole of the change that was cut off.
func (w *crashWorker) verify() {
	found := w.readState()
	matches := func(want crashState) bool {
		if want.RenewedUntil != 0 { // the server may have renewed again on its own
			want.ProxyEnds = max(want.ProxyEnds, found.ProxyEnds)
		}
		return found == want
	}
	require.True(w.t, matches(w.state) || matches(w.attempted),
		"found        %+v\nacknowledged %+v\nattempted    %+v", found, w.state, w.attempted)
	w.state, w.attempted = found, found
}

func (w *crashWorker) readState() (found crashState) {
	t, home := w.t, w.lender.group(w.home)
	for _, member := range testbed.Property(t, home, stubs.ElementMember) {
		found.Member = found.Member || member.Role != stubs.RoleOwner
		if !member.ProxyExpires.IsZero() {
			found.ProxyEnds = member.ProxyExpires.Unix()
		}
		if member.Renewal != nil {
			found.RenewedUntil = member.Renewal.Until.Unix()
		}
	}
	for _, share := range testbed.Property(t, home, stubs.ElementSharedResource) {
		require.True(t, share.Available, share.Resource)
		found.Shares[slices.Index(w.shares[:], share.Resource)] = true
	}
	mine, err := w.lender.index().FindGroups(t.Context(), &stubs.FindGroups{MineOnly: true})
	require.NoError(t, err)
	for _, group := range mine.Groups {
		for i := range w.groups {
			if group.Name == w.groupName(i) {
				found.Groups[i], w.groups[i] = true, group.Address
			}
		}
	}
	return found
}

// verifyRecords checks the ledger, the audit log and the storage against each other, and against what was acknowledged.
func (w *crashWorker) verifyRecords() {
	t := w.t
	proxies, writes := w.readLedger()
	for i, id := range w.loans {
		require.NotZero(t, proxies[id], "loan %s is lost", id)
		if i < w.withdrawn {
			assert.NotEqual(t, stubs.LoanStatusOutstanding, proxies[id].Status, "loan %s outlived a withdrawal", id)
		}
	}

	opened, withdrawals := 0, 0
	for request := (stubs.ListEvents{PageSize: 1000}); ; {
		page, err := w.lender.manager().ListEvents(t.Context(), &request)
		require.NoError(t, err)
		for _, event := range page.Events {
			switch event.Action {
			case "loan.open":
				require.NotZero(t, proxies[event.Loan], "the audit log has loan %s, and the ledger does not", event.Loan)
				opened++
			case "user.withdraw":
				withdrawals++
			}
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			break
		}
	}
	assert.Equal(t, len(proxies), opened, "each loan has its audit row")
	assert.GreaterOrEqual(t, withdrawals, w.acknowledged["withdrawals"])

	dir := filepath.Join(w.storage.Dir, w.name)
	for _, name := range w.uploads {
		content, err := os.ReadFile(filepath.Join(dir, name))
		require.NoError(t, err)
		assert.Equal(t, name, string(content))
		assert.Equal(t, http.StatusCreated, writes[name].HTTPStatus, name)
		assert.EqualValues(t, len(name), writes[name].Bytes, name)
	}
	stored, err := filepath.Glob(filepath.Join(dir, "upload*"))
	require.NoError(t, err)
	for _, file := range stored {
		assert.NotZero(t, writes[filepath.Base(file)], "%s was written without a row in the ledger", file)
	}
}

// readLedger returns the lent proxies, and the gateway's requests by the name of their file.
func (w *crashWorker) readLedger() (proxies map[stubs.LoanID]stubs.Loan, writes map[string]stubs.Loan) {
	proxies, writes = map[stubs.LoanID]stubs.Loan{}, map[string]stubs.Loan{}
	for request := (stubs.ListLoans{PageSize: 1000}); ; {
		page, err := w.lender.manager().ListLoans(w.t.Context(), &request)
		require.NoError(w.t, err)
		for _, loan := range page.Loans {
			if loan.Kind == stubs.LoanKindProxy {
				proxies[loan.ID] = loan
			} else {
				writes[path.Base(loan.Resource.String())] = loan
			}
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			return proxies, writes
		}
	}
}
