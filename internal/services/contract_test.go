package services_test

import (
	"crypto/tls"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TestEveryOperationKeepsItsContract calls each operation of each service in wsdl/ with success and with a refusal, in
// both versions of SOAP, and has xmllint judge all that crossed the wire.
func TestEveryOperationKeepsItsContract(t *testing.T) {
	t.Parallel()
	portTypes, err := porttype.Load(os.DirFS("../../wsdl"))
	require.NoError(t, err)
	for _, version := range []soap.Version{soap.V11, soap.V12} {
		t.Run(version.String(), func(t *testing.T) {
			t.Parallel()
			c := newContract(t, version)
			c.factoryAndGroup()
			c.tokens()
			c.delegation()
			c.index()
			c.notifications()
			c.endings()

			for _, port := range portTypes {
				for _, operation := range port.Operations() {
					if port.Service != "" {
						assert.True(t, c.wire.succeeded[port.Service+" "+operation.Name], "%s %s has no case", port.Service, operation.Name)
					}
				}
			}
			require.NoError(t, schematest.Ours(t).Validate(t, c.wire.contents))
			t.Run("official schemas", func(t *testing.T) {
				require.NoError(t, schematest.Official(t).Validate(t, c.wire.envelopes))
			})
		})
	}
}

// contract is the scene of the cases. Alice owns the group and lends; Bob borrows.
type contract struct {
	*testbed.Bed
	t          *testing.T
	wire       *wiretap
	alice, bob tapped
	peer       *httptest.Server // storage for the gateway, and a consumer
	group      stubs.EndpointReference
	issuer     *issuertest.Server
}

func newContract(t *testing.T, version soap.Version) *contract {
	c := &contract{t: t, wire: newWiretap(t, version)}
	c.peer = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch body, _ := io.ReadAll(r.Body); r.Method {
		case http.MethodPost:
			c.wire.heard(stubs.PortTypeNotificationConsumer.Service, stubs.OpNotify, body)
			w.WriteHeader(http.StatusAccepted)
		case http.MethodHead:
		default:
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
	}))
	peer, err := egress.ParseHostPort(c.peer.Listener.Addr().String())
	require.NoError(t, err)
	c.Bed = testbed.New(t, func(config *container.Config) {
		config.AllowHost, config.Console = egress.Only(peer), "127.0.0.1:0"
		config.MetaPolicy.AllowLinks = true
	})
	c.issuer = c.AddIssuer()
	c.peer.TLS = &tls.Config{Certificates: []tls.Certificate{c.Host.TLSCertificate()}}
	c.peer.StartTLS()
	t.Cleanup(c.peer.Close)
	c.alice, c.bob = c.wire.tap(c.Bed, c.User("Alice")), c.wire.tap(c.Bed, c.User("Bob"))
	return c
}

// must returns a call's reply. The wiretap has judged its outcome already, so an error here is a reply that does not decode.
func must[Reply any](reply *Reply, err error) *Reply {
	if _, refused := errors.AsType[*stubs.Fault](err); refused {
		return nil
	} else if err != nil {
		panic(err)
	}
	return reply
}

func (c *contract) manager(user tapped) *stubs.GroupManagerClient {
	return stubs.NewGroupManagerClient(user, c.Service(stubs.PortTypeGroupManager))
}

func (c *contract) factoryAndGroup() {
	ctx, bobsDN := c.t.Context(), c.bob.DN
	made := must(c.manager(c.alice).CreateGroup(ctx, &stubs.CreateGroup{Name: "optics", Lifetime: stubs.Duration(240 * time.Hour)}))
	c.group = made.Reference
	alice, bob := stubs.NewDynamicGroupClient(c.alice, c.group), stubs.NewDynamicGroupClient(c.bob, stubs.EndpointReference{Address: made.Address})
	stored := resource.MustParse(c.peer.URL + "/data")

	must(alice.SetGroupPolicy(ctx, &stubs.SetGroupPolicy{Policy: stubs.GroupPolicy{Description: "<R&D>", MayBorrow: "now.getFullYear() > 2000"}}))
	must(alice.RemoveUserFromGroup(ctx, &stubs.RemoveUserFromGroup{User: bobsDN, Ban: true}))
	must(alice.LiftBan(ctx, &stubs.LiftBan{User: bobsDN}))
	must(bob.AddUserToGroup(ctx, nil))
	must(alice.AddUserToGroup(ctx, &stubs.AddUserToGroup{User: bobsDN}))
	must(alice.SetMemberRole(ctx, &stubs.SetMemberRole{User: bobsDN, Role: stubs.RoleManager}))
	must(alice.AddUserToGroup(ctx, &stubs.AddUserToGroup{DelegationID: c.alice.Delegate(time.Hour)}))
	must(alice.SetRenewal(ctx, nil))
	must(alice.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: data, Terms: &stubs.Terms{Borrowers: []gsi.DN{bobsDN}}}))
	must(alice.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: stored, Terms: &stubs.Terms{Gateway: true}}))
	must(alice.AmendShare(ctx, &stubs.AmendShare{Resource: stored, Changes: []stubs.Term{stubs.TermWritable}, Terms: &stubs.Terms{Writable: true}}))
	must(alice.ConfirmShares(ctx, nil))
	must(bob.GetGatewayAddress(ctx, &stubs.GetGatewayAddress{Resource: stored}))
	loan := must(bob.AskPermission(ctx, &stubs.AskPermission{Resource: data, CertificateRequest: testbed.CertificateRequest()})).Loan.ID

	manager := c.manager(c.bob)
	must(manager.WhoAmI(ctx, nil))
	must(manager.CreateConsoleLink(ctx, nil))
	must(manager.GetPolicies(ctx, &stubs.GetPolicies{Group: made.Address}))
	order := stubs.CreateLink{Resource: stored, Until: c.Clock.Now().Add(time.Hour), Group: made.Address, Label: "<R&D>"}
	must(c.manager(c.alice).CreateLink(ctx, &order))
	link := must(c.manager(c.alice).CreateLink(ctx, &order)).Link
	must(c.manager(c.alice).RevokeLink(ctx, &stubs.RevokeLink{ID: link.ID}))
	must(c.manager(c.alice).ListLinks(ctx, nil))
	must(manager.GetStatus(ctx, nil))
	must(manager.SetMail(ctx, &stubs.SetMail{On: true}))
	must(c.manager(c.alice).GetStatus(ctx, nil))
	must(c.manager(c.alice).Withdraw(ctx, &stubs.Withdraw{DryRun: true}))
	must(manager.CheckAccess(ctx, &stubs.CheckAccess{Resource: data}))
	must(manager.CheckLoan(ctx, &stubs.CheckLoan{Loan: loan}))
	must(manager.GetLoanReceipt(ctx, &stubs.GetLoanReceipt{Loan: loan}))
	must(manager.RevokeLoan(ctx, &stubs.RevokeLoan{Loan: loan}))
	must(manager.ListLoans(ctx, nil))
	must(manager.ListEvents(ctx, &stubs.ListEvents{PageSize: 5}))
	must(alice.RemoveResourceFromGroup(ctx, &stubs.RemoveResourceFromGroup{Resource: stored}))
	must(alice.SetTerminationTime(ctx, &stubs.SetTerminationTime{Requested: stubs.TerminateNever()}))
	c.properties(stubs.PortTypeGroupManager, c.Service(stubs.PortTypeGroupManager))
	c.properties(stubs.PortTypeDynamicGroup, c.group)

	must(bob.SetTerminationTime(refusedAs(ctx, stubs.TerminationTimeChangeRejectedFault),
		&stubs.SetTerminationTime{Requested: stubs.TerminateAfter(time.Hour)}))
	must(bob.Destroy(refusedAs(ctx, stubs.ResourceNotDestroyedFault), nil))
}

func (c *contract) properties(port *stubs.PortType, at stubs.EndpointReference) {
	ctx, service := c.t.Context(), stubs.NewResourcePropertiesClient(c.alice, at)
	for _, name := range port.Properties {
		must(service.GetResourceProperty(ctx, &stubs.GetResourceProperty{Name: name}))
	}
	must(service.GetMultipleResourceProperties(ctx, &stubs.GetMultipleResourceProperties{ResourceProperties: port.Properties}))
	must(service.GetResourcePropertyDocument(ctx, nil))
	query := func(dialect stubs.URI, text string) *stubs.QueryResourceProperties {
		return &stubs.QueryResourceProperties{QueryExpression: stubs.Expression{Dialect: dialect, Text: text}}
	}
	for _, xpath := range []string{"/*", "count(/*/*)", "//nothing"} {
		must(service.QueryResourceProperties(ctx, query(stubs.DialectXPath, xpath)))
	}
	must(service.QueryResourceProperties(refusedAs(ctx, stubs.InvalidQueryExpressionFault), query(stubs.DialectXPath, "((")))
	must(service.QueryResourceProperties(refusedAs(ctx, stubs.UnknownQueryExpressionDialectFault), query("urn:sql", "/*")))
	must(service.GetResourceProperty(refusedAs(ctx, stubs.InvalidResourcePropertyQNameFault),
		&stubs.GetResourceProperty{Name: xml.Name{Space: stubs.Namespace, Local: "Nothing"}}))
}

func (c *contract) tokens() {
	ctx, dana, alice := c.t.Context(), c.wire.tap(c.Bed, c.TokenUser(c.issuer, "Dana")), c.manager(c.alice)
	group := c.alice.Create("guests", stubs.GroupPolicy{AdmitTokens: new(true)})
	must(alice.GetIssuers(ctx, nil))
	made := must(alice.CreateInvitation(ctx, &stubs.CreateInvitation{Group: group, Lifetime: stubs.Duration(time.Hour)}))
	must(alice.GetStatus(ctx, nil))
	must(c.manager(dana).AcceptInvitation(ctx, &stubs.AcceptInvitation{Code: made.Code}))
	must(c.manager(dana).WhoAmI(ctx, nil))
	must(alice.DescribeUsers(ctx, &stubs.DescribeUsers{Users: []gsi.DN{dana.DN}}))
	must(alice.ListInvitations(ctx, &stubs.ListInvitations{Group: group}))
	must(alice.CancelInvitation(ctx, &stubs.CancelInvitation{Group: group, ID: made.Invitation.ID}))
}

func (c *contract) delegation() {
	ctx, store := c.t.Context(), stubs.NewDelegationClient(c.alice, c.Service(stubs.PortTypeDelegation))
	c.properties(stubs.PortTypeStoredProxies, c.Service(stubs.PortTypeStoredProxies))
	c.properties(stubs.PortTypeStoredProxies, c.Service(stubs.PortTypeDelegation))
	must(store.GetVersion(ctx, nil))
	must(store.GetInterfaceVersion(ctx, nil))
	must(store.GetServiceMetadata(ctx, &stubs.GetServiceMetadata{Key: "maxLifetime"}))
	must(store.GetNewProxyReq(ctx, nil))
	request := must(store.GetProxyReq(ctx, &stubs.GetProxyReq{DelegationID: "d"})).Return
	must(store.PutProxy(ctx, &stubs.PutProxy{DelegationID: "d", Proxy: c.alice.Sign(request, time.Hour)}))
	must(store.RenewProxyReq(ctx, &stubs.RenewProxyReq{DelegationID: "d"}))
	must(store.GetTerminationTime(ctx, &stubs.GetTerminationTime{DelegationID: "d"}))
	must(store.DestroyDelegation(ctx, &stubs.DestroyDelegation{DelegationID: "d"}))
}

func (c *contract) index() {
	ctx, index := c.t.Context(), stubs.NewIndexClient(c.alice, c.Service(stubs.PortTypeIndex))
	must(index.FindGroups(ctx, &stubs.FindGroups{Resource: data}))
	must(index.Add(refusedAs(ctx, stubs.AddRefusedFault), &stubs.Add{MemberEPR: c.group}))
	added := must(index.Add(ctx, &stubs.Add{MemberEPR: stubs.EndpointReference{Address: "https://ce.example/jobs"}})).ServiceGroupEntryReference
	c.properties(stubs.PortTypeIndex, c.Service(stubs.PortTypeIndex))
	c.properties(stubs.PortTypeIndexEntry, added)
	entry := stubs.NewIndexEntryClient(c.alice, added)
	must(entry.SetTerminationTime(ctx, &stubs.SetTerminationTime{Requested: stubs.TerminateAfter(time.Minute)}))
	must(entry.Destroy(ctx, nil))
}

func (c *contract) notifications() {
	ctx, group := c.t.Context(), stubs.NewDynamicGroupClient(c.alice, c.group)
	factory := c.Service(stubs.PortTypePullPointFactory)
	point := must(stubs.NewPullPointFactoryClient(c.alice, factory).CreatePullPoint(ctx, nil)).PullPoint
	pulled := must(group.Subscribe(ctx, &stubs.Subscribe{ConsumerReference: point})).SubscriptionReference
	must(group.Subscribe(ctx, &stubs.Subscribe{ConsumerReference: stubs.EndpointReference{Address: stubs.URI(c.peer.URL + "/consumer")}}))
	must(group.Subscribe(refusedAs(ctx, stubs.UnacceptableInitialTerminationTimeFault),
		&stubs.Subscribe{ConsumerReference: point, InitialTerminationTime: stubs.TerminateNever()}))
	must(group.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: scratch}))
	must(group.GetCurrentMessage(ctx, &stubs.GetCurrentMessage{Topic: stubs.SimpleTopic(xml.Name{Space: stubs.Namespace, Local: "Shares"})}))
	c.DoChores()

	c.properties(stubs.PortTypePullPointFactory, factory)
	c.properties(stubs.PortTypePullPoint, point)
	c.properties(stubs.PortTypeSubscriptionManager, pulled)
	subscription, messages := stubs.NewSubscriptionManagerClient(c.alice, pulled), stubs.NewPullPointClient(c.alice, point)
	assert.Len(c.t, must(messages.GetMessages(ctx, nil)).NotificationMessages, 1)
	must(subscription.Renew(ctx, &stubs.Renew{TerminationTime: stubs.TerminateAfter(time.Hour)}))
	must(subscription.SetTerminationTime(ctx, &stubs.SetTerminationTime{Requested: stubs.TerminateAfter(time.Hour)}))
	must(subscription.SetTerminationTime(refusedAs(ctx, stubs.TerminationTimeChangeRejectedFault),
		&stubs.SetTerminationTime{Requested: stubs.TerminateNever()}))
	must(subscription.Unsubscribe(ctx, nil))
	another := must(group.Subscribe(ctx, &stubs.Subscribe{ConsumerReference: point})).SubscriptionReference
	must(stubs.NewSubscriptionManagerClient(c.alice, another).Destroy(ctx, nil))
	must(messages.DestroyPullPoint(ctx, nil))
}

func (c *contract) endings() {
	ctx := c.t.Context()
	must(c.manager(c.alice).DeleteGroup(ctx, &stubs.DeleteGroup{Group: c.alice.Create("other", open)}))
	group := stubs.NewDynamicGroupClient(c.alice, c.group)
	must(group.Destroy(ctx, nil))
	must(group.Destroy(refusedAs(ctx, stubs.ResourceUnknownFault), nil))
}
