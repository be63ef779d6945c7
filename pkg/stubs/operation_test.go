package stubs

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type transportFunc func(to EndpointReference, op *Operation, body *etree.Element) (*etree.Element, error)

func (f transportFunc) RoundTrip(_ context.Context, to EndpointReference, op *Operation, body *etree.Element) (*etree.Element, error) {
	return f(to, op, body)
}

var here = EndpointReference{Address: "https://grid.example/here"}

func loopback(t *testing.T, handlers []Handler) Transport {
	return transportFunc(func(to EndpointReference, op *Operation, body *etree.Element) (*etree.Element, error) {
		assert.Equal(t, here, to)
		h := handlers[slices.IndexFunc(handlers, func(h Handler) bool { return h.Operation == op })]
		return h.Serve(t.Context(), overTheWire(t, body))
	})
}

type fakeGroup struct {
	DynamicGroupServer
	refusal error
	calls   int
}

func (g *fakeGroup) SetGroupPolicy(_ context.Context, r *SetGroupPolicy) (*SetGroupPolicyResponse, error) {
	g.calls++
	return &SetGroupPolicyResponse{r.Policy}, g.refusal
}

func (g *fakeGroup) Destroy(context.Context, *Destroy) (*DestroyResponse, error) {
	g.calls++
	return nil, g.refusal
}

func TestClientReachesServer(t *testing.T) {
	group := &fakeGroup{}
	client := NewDynamicGroupClient(loopback(t, DynamicGroupHandlers(group)), here)
	policy := GroupPolicy{Admission: AdmissionOpen, MinShares: 2}

	reply, err := client.SetGroupPolicy(t.Context(), &SetGroupPolicy{policy})
	require.NoError(t, err)
	assert.Equal(t, policy, reply.Policy)
	_, err = client.Destroy(t.Context(), nil)
	require.NoError(t, err, "nil stands for an empty message, in both directions")

	_, err = client.SetGroupPolicy(t.Context(), &SetGroupPolicy{GroupPolicy{Admission: "closed"}})
	require.ErrorAs(t, err, new(*DecodeError))
	assert.Equal(t, 2, group.calls, "a bad request does not reach the implementation")

	group.refusal = &Fault{Name: AccessDeniedFault}
	_, err = client.SetGroupPolicy(t.Context(), &SetGroupPolicy{policy})
	assert.Same(t, group.refusal, err)
}

func TestHandlersAreStrict(t *testing.T) {
	_, err := loopback(t, DynamicGroupHandlers(&fakeGroup{})).RoundTrip(t.Context(), here, OpDestroy, message(t, OpDestroy.Request, `<DryRun/>`))
	require.ErrorContains(t, err, "DryRun\"; none belongs here")
}

type consumerFunc func(*Notify) error

func (f consumerFunc) Notify(_ context.Context, n *Notify) error { return f(n) }

func TestNotifyIsOneWay(t *testing.T) {
	sent, full := Event{Time: noon, Action: "loan.open"}, errors.New("full")
	for _, want := range []error{nil, full} {
		var got Event
		client := NewNotificationConsumerClient(loopback(t, NotificationConsumerHandlers(consumerFunc(func(n *Notify) error {
			got, _ = ElementEvent.Decode(n.NotificationMessages[0].Message[0])
			return want
		}))), here)
		err := client.Notify(t.Context(), &Notify{NotificationMessages: []NotificationMessage{{Message: Elements{ElementEvent.Encode(sent)}}}})
		assert.Equal(t, want, err)
		assert.Equal(t, sent, got)
		require.ErrorAs(t, client.Notify(t.Context(), nil), new(*DecodeError))
	}
}

func TestABadReplyIsNotMistakenForABadRequest(t *testing.T) {
	echo := transportFunc(func(_ EndpointReference, _ *Operation, body *etree.Element) (*etree.Element, error) { return body, nil })
	_, err := NewGroupManagerClient(echo, here).WhoAmI(t.Context(), nil)
	require.ErrorContains(t, err, "bad reply to WhoAmI from https://grid.example/here: WhoAmIResponse: found")
	require.NotErrorAs(t, err, new(*DecodeError))
}

func TestEveryOperationHasAHandler(t *testing.T) {
	for port, handlers := range allHandlers {
		var served []*Operation
		for _, h := range handlers {
			served = append(served, h.Operation)
		}
		assert.ElementsMatch(t, port.Operations, served, port.Name)
	}
}

func TestActions(t *testing.T) {
	const wsrf, wsn = "http://docs.oasis-open.org/wsrf/", "http://docs.oasis-open.org/wsn/bw-2/"
	for op, want := range map[*Operation]string{
		OpCreateGroup:         "urn:gridshare:v1:GroupManager:CreateGroupRequest",
		OpGetResourceProperty: wsrf + "rpw-2/GetResourceProperty/GetResourcePropertyRequest",
		OpDestroy:             wsrf + "rlw-2/ImmediateResourceTermination/DestroyRequest",
		OpSetTerminationTime:  wsrf + "rlw-2/ScheduledResourceTermination/SetTerminationTimeRequest",
		OpAdd:                 wsrf + "sgw-2/ServiceGroupRegistration/AddRequest",
		OpSubscribe:           wsn + "NotificationProducer/SubscribeRequest",
		OpRenew:               wsn + "SubscriptionManager/RenewRequest",
		OpCreatePullPoint:     wsn + "CreatePullPoint/CreatePullPointRequest",
		OpGetMessages:         wsn + "PullPoint/GetMessagesRequest",
		OpNotify:              wsn + "NotificationConsumer/Notify",
		OpPutProxy:            "",
	} {
		assert.Equal(t, want, op.Action)
	}
}
