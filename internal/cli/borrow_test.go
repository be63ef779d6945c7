package cli

import (
	"crypto/rsa"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheProxyGoesToTheFirstPlaceThatTakesIt(t *testing.T) {
	t.Parallel()
	good := t.TempDir()
	dir, err := makeLoanDir([]string{"", good + "/absent", good, t.TempDir()})
	require.NoError(t, err)
	assert.Equal(t, good, filepath.Dir(dir))
	_, err = makeLoanDir([]string{good + "/absent"})
	assert.ErrorContains(t, err, "set TMPDIR to a directory that you can write\n"+good+"/absent: ")
}

func TestALoanWhoseReplyWasLostIsFoundByItsKey(t *testing.T) {
	t.Parallel()
	bed, what := testbed.New(t), resource.MustParse("gsiftp://se.example/data")
	alice, bob := bed.User("Alice"), bed.User("Bob")
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(group, what, stubs.Terms{})
	bob.Join(group)
	r := newLongRun(t, bed, bob.Env()...)
	c, err := r.client(t.Context())
	require.NoError(t, err)
	lost := client.BorrowOptions{Key: func() (*rsa.PrivateKey, error) { return toypki.Key(), nil }}
	_, err = c.Borrow(t.Context(), what, lost)
	require.NoError(t, err)
	other, err := c.Borrow(t.Context(), what, client.BorrowOptions{Key: toypki.CheapKey})
	require.NoError(t, err)

	r.revokeByKey(t.Context(), "", toypki.Key())
	ledger, err := bob.Manager().ListLoans(t.Context(), &stubs.ListLoans{})
	require.NoError(t, err)
	require.Len(t, ledger.Loans, 2)
	for _, loan := range ledger.Loans {
		assert.Equal(t, loan.ID != other.ID, loan.Status == stubs.LoanStatusRevoked)
	}
}
