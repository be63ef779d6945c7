package client_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestARenewedCredentialNeverChangesTheUser(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	var renewed *gsi.Credential
	c, err := client.New(client.Config{
		Server: bed.URL, Credential: alice.Credential, Trust: bed.CA.Trust, Renewed: func() *gsi.Credential { return renewed },
	})
	require.NoError(t, err)
	defer c.Close()
	for _, renewed = range []*gsi.Credential{nil, {}, bed.User("Bob").Credential} {
		me, err := c.WhoAmI(t.Context())
		require.NoError(t, err)
		assert.Equal(t, alice.DN, me.User)
	}
}
