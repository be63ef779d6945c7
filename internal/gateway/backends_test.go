package gateway_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/ftptest"
	"github.com/gridshare/gridshare/internal/testkit/gatewaytest"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The same tables run against real servers in the package interop.

func (w *world) tables() gatewaytest.Share {
	return gatewaytest.Share{Address: w.root, Member: w.bob.HTTP.Transport, Dir: filepath.Join(w.dir, "data/optics")}
}

func TestTablesOnWebDAV(t *testing.T) {
	t.Parallel()
	gatewaytest.Run(t, newWorld(t, writable).tables())
}

func TestTablesOnAGridFTPStandIn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable, allow("localhost:1024-65535"))
	share := w.tables()
	shared := resource.MustParse("gsiftp://" + ftptest.Start(t, w.CA.Host()).Address + share.Dir)
	w.alice.Share(w.group, shared, writable)
	found, err := w.bob.Group(w.group).GetGatewayAddress(t.Context(), &stubs.GetGatewayAddress{Resource: shared})
	require.NoError(t, err)
	share.Address, share.SeesLinks = string(found.Address), true
	gatewaytest.Run(t, share)
}

func TestTablesOnADCacheStandIn(t *testing.T) {
	t.Parallel()
	gatewaytest.Run(t, newDCache(t).tables())
}
