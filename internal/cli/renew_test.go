package cli_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestAPlainRenewLeavesADestroyedProxyDestroyed(t *testing.T) {
	t.Parallel()
	alice := testbed.New(t).User("Alice")
	group := alice.Create("optics", openGroup)
	alice.Share(group, resource.MustParse("gsiftp://se.example/data"), stubs.Terms{})
	held := func() stubs.DelegationID { return alice.Show(group).Group.Membership.DelegationID }
	_, err := alice.Delegation().DestroyDelegation(t.Context(), &stubs.DestroyDelegation{DelegationID: string(held())})
	require.NoError(t, err)

	assert.Zero(t, runAs(t, alice.Env(), "renew").status)
	assert.Empty(t, held())
	assert.Zero(t, runAs(t, alice.Env(), "renew", "optics").status)
	assert.NotEmpty(t, held())
}
