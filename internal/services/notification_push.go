package services

import (
	"context"
	"net/http"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// answerLimits leave room for a consumer's fault with a stack trace, though hundreds may be read at once.
var answerLimits = xmltree.Limits{Bytes: 32 << 10, Depth: 32, Nodes: 500, Attributes: 64, Namespaces: 64}

// NewNotifier returns the sender that pushes messages as a one-way Notify, in SOAP 1.1 with WS-Addressing.
func NewNotifier(base address.Base, transport http.RoundTripper) notify.Sender {
	client := soap.Client{HTTP: &http.Client{Transport: oneWay{transport}}, Addressing: true, Limits: answerLimits}
	return func(ctx context.Context, to notify.Consumer, messages []notify.Message) error {
		parameters, err := referenceParameters(to)
		if err != nil {
			return err
		}
		body := stubs.ElementNotify.Encode(stubs.Notify{NotificationMessages: mapAll(messages, wire{base}.notification)})
		return client.Send(ctx, soap.Endpoint{Address: to.Address, ReferenceParameters: parameters}, stubs.OpNotify.Action, body)
	}
}

// oneWay takes any 2xx status as acceptance, whatever the body says.
type oneWay struct{ http.RoundTripper }

func (t oneWay) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := t.RoundTripper.RoundTrip(request)
	if err == nil && response.StatusCode/100 == 2 {
		_ = response.Body.Close() // only the status matters
		response.Body, response.ContentLength = http.NoBody, 0
	}
	return response, err
}

func (w wire) subscription(id notify.SubscriptionID) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(w.base.Instance(stubs.PortTypeSubscriptionManager.Service, string(id)).String())}
}

func (w wire) notification(m notify.Message) stubs.NotificationMessage {
	message := stubs.NotificationMessage{
		SubscriptionReference: new(w.subscription(m.Subscription)),
		ProducerReference:     new(w.reference(m.Event.Group)),
		Message:               stubs.Elements{stubs.ElementEvent.Encode(w.event(m.Event))},
	}
	if m.Topic == notify.TopicResourceTermination {
		ended := stubs.TerminationNotification{TerminationTime: m.Event.Time, TerminationReason: m.Event.Detail}
		message.Message = stubs.Elements{stubs.ElementTerminationNotification.Encode(ended)}
	}
	if m.Topic != "" {
		message.Topic = new(topicExpression(m.Topic))
	}
	return message
}
