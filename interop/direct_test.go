//go:build interop

package interop_test

import (
	"context"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// onPostgres returns the flags that put an installation on a database.
func onPostgres(t *testing.T, database string) []string {
	t.Helper()
	key := filepath.Join(t.TempDir(), "master.key")
	require.NoError(t, proxystore.CreateMasterKey(key))
	return []string{"--database", database, "--master-key", key, "--public-url", "https://gridshare.invalid:8443"}
}

// direct is a stubs.Transport that takes a user's every call to this one process, whatever the public URL.
type direct struct {
	stubs.Transport
	url        string
	credential *gsi.Credential
	http       *http.Client
}

func (in *installation) as(rig *gridrig.Rig, name string) direct {
	in.t.Helper()
	return in.with(rig, rig.CA.Proxy(rig.CA.User(name)))
}

func (in *installation) with(rig *gridrig.Rig, credential *gsi.Credential) direct {
	in.t.Helper()
	c, err := client.New(client.Config{Server: in.url, Credential: credential, Trust: rig.CA.Trust})
	require.NoError(in.t, err)
	in.t.Cleanup(c.Close)
	return direct{c.Transport(), in.url, credential, c.HTTPClient()}
}

func (d direct) at(path string) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(d.url + address.ServicesPath + path)}
}

func (d direct) manager() *stubs.GroupManagerClient {
	return stubs.NewGroupManagerClient(d, d.at(stubs.PortTypeGroupManager.Service))
}

func (d direct) index() *stubs.IndexClient {
	return stubs.NewIndexClient(d, d.at(stubs.PortTypeIndex.Service))
}

func (d direct) group(group stubs.URI) *stubs.DynamicGroupClient {
	_, path, _ := strings.Cut(string(group), address.ServicesPath)
	return stubs.NewDynamicGroupClient(d, d.at(path))
}

// lendingGroup makes an open group that holds a proxy of its owner.
func (d direct) lendingGroup(t *testing.T, name stubs.GroupName) stubs.URI {
	t.Helper()
	made, err := d.manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: name, Policy: &stubs.GroupPolicy{Admission: stubs.AdmissionOpen}})
	require.NoError(t, err)
	require.NoError(t, d.storeProxy(t.Context(), made.Address, time.Now().Add(24*time.Hour)))
	return made.Address
}

// storeProxy hands a group a fresh proxy of the user's.
func (d direct) storeProxy(ctx context.Context, group stubs.URI, ends time.Time) error {
	store := stubs.NewDelegationClient(d, d.at(stubs.PortTypeDelegation.Service))
	begun, err := store.GetNewProxyReq(ctx, nil)
	if err != nil {
		return err
	}
	key, err := gsi.ParseRequest([]byte(begun.Return.ProxyRequest))
	if err != nil {
		return err
	}
	chain, err := d.credential.SignProxy(key, gsi.ProxyOptions{NotAfter: ends, PathLength: gsi.Unlimited}, time.Now())
	if err != nil {
		return err
	}
	id := begun.Return.DelegationID
	if _, err = store.PutProxy(ctx, &stubs.PutProxy{DelegationID: id, Proxy: string(gsi.EncodeChain(chain))}); err != nil {
		return err
	}
	_, err = d.group(group).AddUserToGroup(ctx, &stubs.AddUserToGroup{DelegationID: stubs.DelegationID(id)})
	return err
}
