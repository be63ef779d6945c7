package console_test

import (
	"encoding/csv"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// recordGatewayUse writes finished requests on Alice's share into the ledger, with no storage behind them.
func (s scene) recordGatewayUse(borrower gsi.DN, method string, count int) {
	require.NoError(s.t, s.DB().Update(s.t.Context(), func(tx *store.Tx) (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = tx.AddLoan(access.Loan{
				ID: access.LoanID(uuid.Must(uuid.NewV7()).String()), Group: access.GroupID(path.Base(string(s.group))), GroupName: "optics",
				Grant:    access.Grant{Lender: s.alice.DN, Borrower: borrower, Share: data, Use: access.UseGatewayRead},
				Resource: data, Started: s.Clock.Now(), Ends: s.Clock.Now(), Method: method, HTTPStatus: 200, Bytes: 1500,
			})
		}
		return err
	}))
}

func (p page) records() [][]string {
	p.browser.t.Helper()
	records, err := csv.NewReader(strings.NewReader(p.want(http.StatusOK).body)).ReadAll()
	require.NoError(p.browser.t, err)
	return records
}

func TestARepeatedRefusalIsShownOnceWithItsCount(t *testing.T) {
	t.Parallel()
	s := newScene(t, func(config *container.Config) { config.MetaPolicy.Administrators = administrators })
	carol := s.User("Carol")
	for range 3 {
		_, err := carol.Borrow(s.group, data)
		require.Error(t, err)
	}
	shown := s.signIn(s.alice).get("/admin").in("#refusals")
	assert.Len(t, shown.all("li"), 1)
	assert.Contains(t, shown.text(), "(3 times, last at ")
}

func TestFilteringTheLedger(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	yesterday := s.Clock.Now().Format(time.DateOnly)
	s.borrow(s.bob)
	s.Clock.Advance(24 * time.Hour)
	today := s.Clock.Now().Format(time.DateOnly)
	s.recordGatewayUse(s.bob.DN, "GET", 2)
	other := s.bob.Create("lasers", open)
	s.bob.Share(other, scratch, stubs.Terms{})
	s.alice.Join(other)
	_, err := s.alice.Borrow(other, scratch)
	require.NoError(t, err)

	ledger := s.signIn(s.alice).get("/ledger")
	assert.Len(t, ledger.all(".day"), 2)
	assert.Contains(t, ledger.in("#timeline").text(), "Bob Example used the gateway as you GET gsiftp://se.example/data optics · HTTP 200 · 1.5 kB")
	for _, c := range []struct {
		field, value string
		rows         int
	}{
		{"kind", "", 4}, {"kind", "gateway", 2}, {"group", path.Base(string(other)), 1}, {"lender", "me", 3}, {"borrower", s.bob.DN.String(), 3},
		{"resource", scratch.String(), 1}, {"outstanding", "on", 1}, {"from", today, 3}, {"to", yesterday, 1}, {"to", today, 4},
	} {
		filtered := ledger.press("Apply", c.field, c.value).want(http.StatusOK)
		assert.Len(t, filtered.in("#timeline").all("li"), c.rows, c)
		assert.Len(t, filtered.press("Export CSV").records(), 1+c.rows, c)
		_, _, kept := filtered.form("Apply")
		assert.Equal(t, c.value, kept.Get(c.field))
	}
	for _, field := range []string{"lender", "borrower", "resource", "from", "to"} {
		_, _, kept := ledger.press("Apply", field, "what?").want(http.StatusBadRequest).form("Apply")
		assert.Equal(t, "what?", kept.Get(field))
		ledger.browser.get("/ledger.csv?" + field + "=what").want(http.StatusBadRequest)
	}

	carol := s.User("Carol")
	carol.Join(s.group)
	carols := s.signIn(carol)
	assert.Empty(t, carols.get(pathOf(s.group)).in("main").press("Ledger").in("#timeline").all("li"))
	assert.Len(t, carols.get("/ledger.csv").records(), 1)
}

func TestTheExportHasEveryRowAndNoFormula(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	loan := s.borrow(s.bob)
	s.recordGatewayUse(gsi.MustParseDN(`/CN=a;=1,"b"`), "-2+3", 1001)

	older := s.signIn(s.alice).get("/ledger").press("Older")
	assert.Len(t, older.in("#timeline").all("li"), 25)
	export := older.press("Export CSV")
	assert.Contains(t, export.header.Get("Content-Disposition"), "attachment")
	records := export.records()
	require.Len(t, records, 1+1002)
	cell := func(row int, column string) string { return records[row][slices.Index(records[0], column)] }
	assert.Equal(t, `/CN=a;'=1,"b"`, cell(1, "borrower"))
	assert.Equal(t, "'-2+3", cell(1, "method"))
	assert.Equal(t, "1500", cell(1, "bytes"))
	assert.Equal(t, []string{string(loan.ID), "outstanding", s.alice.DN.String(), loan.Ends.Format(time.RFC3339)},
		[]string{cell(1002, "loan"), cell(1002, "status"), cell(1002, "lender"), cell(1002, "ends")})

	_, err := s.database().Exec(`UPDATE loans SET borrower = 'unreadable' WHERE id = $1`, loan.ID)
	require.NoError(t, err)
	response, err := older.browser.http.Get(export.request.URL.String())
	require.NoError(t, err)
	defer response.Body.Close()
	_, err = io.ReadAll(response.Body)
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF, "a part of the ledger does not pass for the whole")
}
