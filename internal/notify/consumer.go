package notify

import (
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// destination is a pull point, or else a host to push to.
type destination struct {
	pullPoint store.PullPointID
	host      string
}

// String is for the audit log, which others read, so it leaves out a path that may hold a secret.
func (d destination) String() string {
	if d.pullPoint != "" {
		return "a pull point"
	}
	return d.host
}

// locate decides where a user's consumer address leads, and whether messages may go there.
func (s *Service) locate(tx *store.Tx, rules access.Rules, user gsi.DN, text string) (destination, error) {
	unusable := refusal.UnusableConsumer.Errorf
	if len(text) > MaxAddressBytes {
		return destination{}, unusable("the consumer's address has %d bytes; the limit is %d", len(text), MaxAddressBytes)
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "https" || u.Hostname() == "":
		return destination{}, unusable("the consumer's address must be an https URL, or that of a pull point from CreatePullPoint")
	case u.User != nil:
		return destination{}, unusable("the consumer's address cannot hold a user name or password; the service calls with its certificate")
	}
	// A container may have several names, so the host does not tell whether a path is ours.
	route := path.Clean(u.Path)
	if service, id, ok := address.Split(route); ok && service == stubs.PortTypePullPoint.Service {
		point, err := ownPullPoint(tx, rules, user, store.PullPointID(id))
		if errors.Is(err, refusal.UnknownPullPoint) {
			err = unusable("%v", err)
		}
		return destination{pullPoint: point.ID}, err
	}
	if isGridshare(route) || isGridshare(u.Path) || s.isSelf(u) {
		return destination{}, unusable("the consumer's address is one of gridshare's own, which takes no notifications but through a pull point")
	}
	if err := s.Allow.CheckURL(u); err != nil {
		return destination{}, refusal.HostNotAllowed.Errorf("%v; a pull point needs no such leave", err)
	}
	return destination{host: u.Host}, nil
}

// isGridshare reports whether a path is that of an operation, on this container or any other. Other services under
// address.ServicesPath are fit consumers: Globus puts its own there.
func isGridshare(route string) bool {
	name, _, ok := address.Split(route)
	return strings.HasPrefix(route, address.GatewayPath) || (ok && slices.ContainsFunc([]*stubs.PortType{
		stubs.PortTypeGroupManager, stubs.PortTypeDynamicGroup, stubs.PortTypeDelegation, stubs.PortTypeIndex, stubs.PortTypeIndexEntry,
		stubs.PortTypeSubscriptionManager, stubs.PortTypePullPointFactory, stubs.PortTypePullPoint, stubs.PortTypeStoredProxies,
	}, func(service *stubs.PortType) bool { return service.Service == name }))
}

func (s *Service) isSelf(u *url.URL) bool {
	self := s.Base.URL("")
	if self.Port() == "" {
		self.Host += ":443"
	}
	listener, err := egress.ParseHostPort(self.Host)
	return err == nil && egress.NewAllowList(egress.Only(listener)...).CheckURL(u) == nil
}
