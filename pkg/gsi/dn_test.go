package gsi_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestDNSpellings(t *testing.T) {
	dn := gsi.MustParseDN("UID=a+CN=José,O=Lab\\, Inc/x,DC=org")
	require.Equal(t, `/DC=org/O=Lab, Inc\/x/CN=Jos\xC3\xA9+UID=a`, dn.String())
	back, err := gsi.DNFromDER(dn.DER())
	require.NoError(t, err)
	require.Equal(t, dn, back)
	require.Equal(t, dn, gsi.MustParseDN(dn.String()))
}
