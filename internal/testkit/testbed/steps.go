package testbed

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The steps here set a scene. Those that return no error fail the test instead.

// DelegationLifetime is that of the proxies that Share stores.
const DelegationLifetime = 5 * 24 * time.Hour

// CertificateRequest returns a request for toypki.Key.
var CertificateRequest = sync.OnceValue(func() stubs.PEM {
	request, err := gsi.NewRequest(toypki.Key())
	if err != nil {
		panic(err)
	}
	return stubs.PEM(request)
})

// Create makes a group.
func (u *User) Create(name stubs.GroupName, policy stubs.GroupPolicy) stubs.URI {
	t := u.bed.t
	t.Helper()
	made, err := u.Manager().CreateGroup(t.Context(), &stubs.CreateGroup{Name: name, Policy: &policy})
	require.NoError(t, err)
	return made.Address
}

// Join joins a group, or asks to.
func (u *User) Join(group stubs.URI) stubs.Member {
	t := u.bed.t
	t.Helper()
	joined, err := u.Group(group).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{})
	require.NoError(t, err)
	return joined.Member
}

// Sign returns the PEM chain of a full proxy of hers, over a certificate request.
func (u *User) Sign(request string, lifetime time.Duration) string {
	t, now := u.bed.t, u.bed.Clock.Now()
	t.Helper()
	key, err := gsi.ParseRequest([]byte(request))
	require.NoError(t, err)
	chain, err := u.Credential.SignProxy(key, gsi.ProxyOptions{NotAfter: now.Add(lifetime), PathLength: gsi.Unlimited}, now)
	require.NoError(t, err)
	return string(gsi.EncodeChain(chain))
}

// Delegate stores a proxy that no group holds yet.
func (u *User) Delegate(lifetime time.Duration) stubs.DelegationID {
	t := u.bed.t
	t.Helper()
	begun, err := u.Delegation().GetNewProxyReq(t.Context(), nil)
	require.NoError(t, err)
	_, err = u.Delegation().PutProxy(t.Context(), &stubs.PutProxy{
		DelegationID: begun.Return.DelegationID, Proxy: u.Sign(begun.Return.ProxyRequest, lifetime),
	})
	require.NoError(t, err)
	return stubs.DelegationID(begun.Return.DelegationID)
}

// Store hands a group a fresh proxy, joining it if need be.
func (u *User) Store(group stubs.URI, lifetime time.Duration) stubs.Member {
	t := u.bed.t
	t.Helper()
	joined, err := u.Group(group).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{DelegationID: u.Delegate(lifetime)})
	require.NoError(t, err)
	return joined.Member
}

// Share shares a resource in a group of hers, first storing a proxy if it holds no live one.
func (u *User) Share(group stubs.URI, what resource.URL, terms stubs.Terms) stubs.SharedResource {
	t := u.bed.t
	t.Helper()
	if self := u.Show(group).Group.Membership; self == nil || !self.ProxyExpires.After(u.bed.Clock.Now()) {
		u.Store(group, DelegationLifetime)
	}
	shared, err := u.Group(group).AddResourceToGroup(t.Context(), &stubs.AddResourceToGroup{Resource: what, Terms: &terms})
	require.NoError(t, err)
	return shared.SharedResource
}

// Show returns a group as she sees it.
func (u *User) Show(group stubs.URI) (entry stubs.GroupEntry) {
	t := u.bed.t
	t.Helper()
	entry.Group = Property(t, u.Group(group), stubs.ElementGroupSummary)[0]
	entry.Members = Property(t, u.Group(group), stubs.ElementMember)
	entry.SharedResources = Property(t, u.Group(group), stubs.ElementSharedResource)
	return entry
}

// Loan is a borrowed proxy, over toypki.Key.
type Loan struct {
	stubs.Loan
	Credential *gsi.Credential
}

// Borrow asks for a proxy with the default lifetime.
func (u *User) Borrow(group stubs.URI, what resource.URL) (Loan, error) {
	return u.Ask(group, stubs.AskPermission{Resource: what})
}

// Ask is Borrow with any request. It fills in the certificate request.
func (u *User) Ask(group stubs.URI, ask stubs.AskPermission) (Loan, error) {
	ask.CertificateRequest, ask.OmitReceipt = CertificateRequest(), true
	lent, err := u.Group(group).AskPermission(u.bed.t.Context(), &ask)
	if err != nil {
		return Loan{}, err
	}
	chain, err := gsi.ParseChain([]byte(lent.ProxyChain))
	return Loan{Loan: lent.Loan, Credential: &gsi.Credential{Chain: chain, Key: toypki.Key()}}, err
}

// PropertySource is any service's client.
type PropertySource interface {
	GetResourceProperty(context.Context, *stubs.GetResourceProperty) (*stubs.GetResourcePropertyResponse, error)
}

// Property returns the values of a resource property.
func Property[T any](t testing.TB, service PropertySource, property stubs.Element[T]) []T {
	t.Helper()
	reply, err := service.GetResourceProperty(t.Context(), &stubs.GetResourceProperty{Name: property.Name})
	require.NoError(t, err)
	values := make([]T, len(reply.Any))
	for i, element := range reply.Any {
		values[i], err = property.Decode(element)
		require.NoError(t, err)
	}
	return values
}
