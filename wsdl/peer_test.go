package wsdl_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
	"github.com/gridshare/gridshare/wsdl"
)

var (
	now   = time.Date(2030, 1, 31, 18, 0, 0, 0, time.UTC)
	alice = gsi.MustParseDN("/O=Lab/CN=Alice")
)

// startPeer serves the WSDL of every service, and a few operations whose replies show what the stubs made of the request.
func startPeer(t *testing.T) string {
	handlers := slices.Concat(stubs.DynamicGroupHandlers(group{}), stubs.DelegationHandlers(delegation{}))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			base := "http://" + r.Host
			s := wsdl.Service{Name: path.Base(r.URL.Path), Address: base + r.URL.Path, ImportBase: base + "/GroupManagerService"}
			document, err := s.Document(r.URL.RawQuery)
			assert.NoError(t, err)
			w.Header().Set("Content-Type", wsdl.ContentType)
			_, _ = w.Write(document)
			return
		}
		request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
		if !assert.NoError(t, err) {
			return
		}
		h := handlers[slices.IndexFunc(handlers, func(h stubs.Handler) bool { return xmltree.Is(request.Payload, h.Operation.Request) })]
		assert.Equal(t, h.Operation.Action, request.SOAPAction)
		reply, err := h.Serve(r.Context(), request.Payload)
		if err == nil {
			assert.NoError(t, request.Reply(h.Operation.ReplyAction, reply).Write(w))
			return
		}
		fault := &stubs.Fault{Name: h.Operation.Faults[0], Code: "refused", Description: err.Error(), Timestamp: now}
		assert.NoError(t, request.Fault(&soap.Fault{Code: soap.Sender, Reason: err.Error(), Detail: []*etree.Element{fault.Detail()}}).Write(w))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

type group struct{ stubs.DynamicGroupServer }

func (group) AddResourceToGroup(_ context.Context, r *stubs.AddResourceToGroup) (*stubs.AddResourceToGroupResponse, error) {
	return &stubs.AddResourceToGroupResponse{
		SharedResource: stubs.SharedResource{Resource: r.Resource, Lender: alice, Terms: *r.Terms, Since: now},
	}, nil
}

func (group) GetResourceProperty(_ context.Context, r *stubs.GetResourceProperty) (*stubs.GetResourcePropertyResponse, error) {
	if r.Name != stubs.ElementMember.Name {
		return nil, nil
	}
	member := stubs.Member{User: alice, Role: stubs.RoleOwner, Status: stubs.MemberStatusActive, Since: now}
	return &stubs.GetResourcePropertyResponse{Any: stubs.Elements{stubs.ElementMember.Encode(member)}}, nil
}

func (group) QueryResourceProperties(_ context.Context, r *stubs.QueryResourceProperties) (*stubs.QueryResourcePropertiesResponse, error) {
	result := stubs.QueryResult{Type: stubs.ResultKindString, Value: r.QueryExpression.Text + " " + r.QueryExpression.Namespaces["gs"]}
	return &stubs.QueryResourcePropertiesResponse{Any: stubs.Elements{stubs.ElementQueryResult.Encode(result)}}, nil
}

func (group) SetTerminationTime(_ context.Context, r *stubs.SetTerminationTime) (*stubs.SetTerminationTimeResponse, error) {
	end, _ := r.Requested.Time(now)
	return &stubs.SetTerminationTimeResponse{NewTerminationTime: end, CurrentTime: now}, nil
}

func (group) Destroy(context.Context, *stubs.Destroy) (*stubs.DestroyResponse, error) {
	return nil, nil
}

func (group) Subscribe(_ context.Context, r *stubs.Subscribe) (*stubs.SubscribeResponse, error) {
	expression, err := stubs.ElementTopicExpression.Decode(r.Filter[0])
	if err != nil {
		return nil, err
	}
	topic, err := expression.QName()
	end, _ := r.InitialTerminationTime.Time(now)
	return &stubs.SubscribeResponse{TerminationTime: end, SubscriptionReference: stubs.EndpointReference{
		Address:             r.ConsumerReference.Address,
		ReferenceParameters: stubs.Elements{stubs.ElementGroupKey.Encode(stubs.GroupKey(topic.Space + " " + topic.Local))},
	}}, err
}

type delegation struct{ stubs.DelegationServer }

func (delegation) GetNewProxyReq(context.Context, *stubs.GetNewProxyReq) (*stubs.GetNewProxyReqResponse, error) {
	return &stubs.GetNewProxyReqResponse{Return: stubs.NewProxyReq{ProxyRequest: "CSR", DelegationID: "d1"}}, nil
}

func (delegation) PutProxy(_ context.Context, r *stubs.PutProxy) (*stubs.PutProxyResponse, error) {
	if r.Proxy != "CHAIN" {
		return nil, fmt.Errorf("%s does not fit %s", r.Proxy, r.DelegationID)
	}
	return nil, nil
}

func (delegation) GetTerminationTime(context.Context, *stubs.GetTerminationTime) (*stubs.GetTerminationTimeResponse, error) {
	return &stubs.GetTerminationTimeResponse{Return: now}, nil
}
