package services

import (
	"context"
	"encoding/xml"
	"slices"

	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// delegationServices returns the proxy store, which answers the operations of both its contracts.
func delegationServices(config Config) []service {
	properties := stubs.StoredProxiesHandlers(config.properties(stubs.PortTypeStoredProxies, config.openStoredProxies))
	return []service{
		{stubs.PortTypeDelegation, false, slices.Concat(stubs.DelegationHandlers(delegation{config}), properties)},
		{stubs.PortTypeStoredProxies, false, properties},
	}
}

func (c Config) openStoredProxies(ctx context.Context) (wsrf.Resource, error) {
	proxies, err := c.Groups.StoredProxies(ctx, callerOf(ctx))
	return func(_ xml.Name, out *wsrf.Values) error {
		return addEach(out, stubs.ElementStoredProxy, mapAll(proxies, c.wire().storedProxy))
	}, err
}

func (w wire) storedProxy(p groups.StoredProxy) stubs.StoredProxy {
	return stubs.StoredProxy{DelegationID: stubs.DelegationID(p.ID), Group: w.group(p.Group.ID), Stored: p.Stored, Expires: p.Expires}
}
