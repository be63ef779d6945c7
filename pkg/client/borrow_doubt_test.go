package client_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestABorrowerLearnsOfEachFailureThatMayHaveLeftALoan(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	var groups []stubs.URI
	for _, name := range []stubs.GroupName{"optics", "lasers"} {
		group := alice.Create(name, open)
		alice.Share(group, data, stubs.Terms{})
		bob.Join(group)
		groups = append(groups, group)
	}
	c := connect(t, bed, bob.Credential)
	w, options := tap(c), readyKey
	var doubted []stubs.URI
	options.InDoubt = func(group stubs.URI) { doubted = append(doubted, group) }

	for name, row := range map[string]struct {
		spoil spoiler
		want  []stubs.URI
	}{
		"a lost reply":          {loseReply, []stubs.URI{""}},
		"an unconfirmed commit": {refuse(unavailable), []stubs.URI{""}},
		"a failure to sign":     {refuse(stubs.Fault{Name: stubs.BaseFault, Code: "InternalError"}), []stubs.URI{""}},
		"a bad chain":           {rewrite(`-----BEGIN.*CERTIFICATE-----`, "junk"), []stubs.URI{""}},
		"a refusal":             {refuse(stubs.Fault{Name: stubs.LimitExceededFault, Code: "RateLimited"}), nil},
	} {
		doubted = nil
		w.once("AskPermission", row.spoil)
		_, err := c.Borrow(t.Context(), data, options)
		require.Error(t, err, name)
		assert.Equal(t, row.want, doubted, name)
	}

	// In a search, the next group's success does not hide the doubt about the first.
	doubted = nil
	w.once("AskPermission", func(deliver func() string) (string, error) {
		w.once("AskPermission", loseReply)
		return refuse(stubs.Fault{Name: stubs.ResourceUnknownFault, Code: "UnknownGroup"})(deliver)
	})
	loan, err := c.Borrow(t.Context(), data, options)
	require.NoError(t, err)
	assert.ElementsMatch(t, groups, append(doubted, loan.Group))
}
