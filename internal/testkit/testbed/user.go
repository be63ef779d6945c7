package testbed

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// User calls a container through the bare stubs: one request for each call, on a kept connection, with no retries.
type User struct {
	DN          gsi.DN
	Certificate *gsi.Credential // the long-lived one; nil for a user made by As
	Credential  *gsi.Credential // what she calls with
	HTTP        *http.Client

	bed *Bed
}

// User enrols toypki.UserDN(name). She calls with a proxy that lasts as long as her certificate, two years.
func (b *Bed) User(name string) *User {
	certificate := b.CA.User(name)
	user := b.As(b.CA.Proxy(certificate))
	user.Certificate = certificate
	return user
}

// As returns whoever holds a credential, good or bad. With nil she presents none.
func (b *Bed) As(credential *gsi.Credential) *User {
	transport := &http.Transport{TLSClientConfig: b.CA.Trust.ClientTLS(credential, "localhost", b.Clock.Now)}
	user := &User{Credential: credential, HTTP: &http.Client{Transport: transport}, bed: b}
	if credential != nil {
		if id, err := gsi.Describe(credential.Chain); err == nil {
			user.DN = id.User
		}
	}
	b.users = append(b.users, user)
	return user
}

// Env writes the files of a user made by Bed.User, and returns the variables with which a program acts as her.
// The options shape her proxy.
func (u *User) Env(proxy ...toypki.Option) []string {
	u.bed.t.Helper()
	files, err := u.bed.CA.WriteUser(u.bed.t.TempDir(), u.Certificate, proxy...)
	require.NoError(u.bed.t, err)
	return append(files.Env(), "GRIDSHARE_SERVER="+u.bed.URL, "X509_VOMS_DIR="+u.bed.Config.VOMSDir)
}

// RoundTrip makes the user a stubs.Transport.
func (u *User) RoundTrip(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	client := soap.Client{HTTP: u.HTTP, Limits: xmltree.BulkLimits}
	reply, err := client.Call(ctx, soap.Endpoint{Address: string(to.Address), ReferenceParameters: to.ReferenceParameters}, op.Action, body)
	if fault, ok := errors.AsType[*soap.Fault](err); ok && len(fault.Detail) > 0 {
		typed, err := stubs.DecodeFault(fault.Detail[len(fault.Detail)-1])
		if err != nil {
			return nil, err
		}
		return nil, typed
	}
	return reply, err
}

// Service returns the reference of one of the container's services.
func (b *Bed) Service(service *stubs.PortType) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(b.URL + address.ServicesPath + service.Service)}
}

// Manager returns her client of GroupManagerService.
func (u *User) Manager() *stubs.GroupManagerClient {
	return stubs.NewGroupManagerClient(u, u.bed.Service(stubs.PortTypeGroupManager))
}

// Index returns her client of DefaultIndexService.
func (u *User) Index() *stubs.IndexClient {
	return stubs.NewIndexClient(u, u.bed.Service(stubs.PortTypeIndex))
}

// Delegation returns her client of DelegationService.
func (u *User) Delegation() *stubs.DelegationClient {
	return stubs.NewDelegationClient(u, u.bed.Service(stubs.PortTypeDelegation))
}

// Group returns her client of a group.
func (u *User) Group(group stubs.URI) *stubs.DynamicGroupClient {
	return stubs.NewDynamicGroupClient(u, stubs.EndpointReference{Address: group})
}

// Refused asserts that err is a fault with this code, and returns it.
func Refused(t testing.TB, err error, code refusal.Code) *stubs.Fault {
	t.Helper()
	var fault *stubs.Fault
	require.ErrorAs(t, err, &fault, "want the refusal %s", code.Name)
	require.Equal(t, stubs.ErrorCode(code.Name), fault.Code, "the fault says: %s", fault.Description)
	return fault
}
