package notify_test

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func expression(dialect stubs.URI, declarations, text string) string {
	return fmt.Sprintf(`<n:TopicExpression xmlns:n=%q Dialect=%q %s>%s</n:TopicExpression>`, stubs.NamespaceNotification, dialect, declarations, text)
}

func TestAGroupPublishesItsTopics(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	group := s.bob.Group(s.group)
	var published []stubs.Topic
	expressions := testbed.Property(t, group, stubs.ElementTopicExpression)
	assert.Equal(t, "wsrf-rl:ResourceTermination", expressions[len(expressions)-1].Text)
	for _, expression := range expressions[:len(expressions)-1] {
		name, err := expression.QName()
		require.NoError(t, err)
		assert.Equal(t, stubs.Namespace, name.Space)
		published = append(published, stubs.Topic(name.Local))
	}
	assert.Equal(t, []stubs.Topic{
		stubs.TopicMembership, stubs.TopicRequests, stubs.TopicShares, stubs.TopicLoans, stubs.TopicExpiringProxies, stubs.TopicTermination,
	}, published)
	assert.Equal(t, []bool{true}, testbed.Property(t, group, stubs.ElementFixedTopicSet))
	assert.Equal(t, []stubs.URI{stubs.DialectSimpleTopic}, testbed.Property(t, group, stubs.ElementTopicExpressionDialect))
}

func TestATopicIsResolvedInScope(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in := s.pullPoint(s.bob)
	sub := s.subscribe(s.bob, stubs.Subscribe{ConsumerReference: in.reference, Filter: elements(t,
		expression(stubs.DialectSimpleTopic, `xmlns:x="urn:gridshare:v1"`, "\n x:Shares "),
		expression(stubs.DialectSimpleTopic, `xmlns="urn:gridshare:v1"`, "Shares"),
	)})
	s.carol.Join(s.group)
	s.carol.Share(s.group, data, stubs.Terms{})
	assert.Equal(t, []string{"share.add"}, in.actions())

	assert.Equal(t, []stubs.EndpointReference{in.reference}, testbed.Property(t, sub, stubs.ElementConsumerReference))
	assert.Equal(t, []time.Time{s.Clock.Now()}, testbed.Property(t, sub, stubs.ElementCreationTime))
	shown := testbed.Property(t, sub, stubs.ElementFilter)[0]
	require.Len(t, shown, 1)
	assert.Equal(t, "gs:Shares", shown[0].Text())
}

func TestWhatIsUnsupportedGetsItsStandardFault(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	in, wire := s.pullPoint(s.bob), newRecorder(s.bob)
	const gs = `xmlns:gs="urn:gridshare:v1"`
	wsnt := func(local string) string { return fmt.Sprintf(`<%s xmlns=%q/>`, local, stubs.NamespaceNotification) }
	for _, c := range []struct {
		filter, policy string
		fault          xml.Name
		code           refusal.Code
		names          string
	}{
		{filter: expression(stubs.DialectXPath, gs, "gs:Loans"), fault: stubs.TopicExpressionDialectUnknownFault, code: refusal.UnknownTopicDialect},
		{filter: wsnt("TopicExpression"), fault: stubs.TopicExpressionDialectUnknownFault, code: refusal.UnknownTopicDialect},
		{filter: expression(stubs.DialectSimpleTopic, "", "unbound:Loans"), fault: stubs.InvalidTopicExpressionFault, code: refusal.InvalidValue},
		{filter: expression(stubs.DialectSimpleTopic, gs, "gs:Loans|gs:Shares"), fault: stubs.InvalidTopicExpressionFault, code: refusal.InvalidValue},
		{filter: expression(stubs.DialectSimpleTopic, gs, "<gs:Loans/>"), fault: stubs.InvalidTopicExpressionFault, code: refusal.InvalidValue},
		{filter: expression(stubs.DialectSimpleTopic, gs, ""), fault: stubs.InvalidTopicExpressionFault, code: refusal.InvalidValue},
		{filter: expression(stubs.DialectSimpleTopic, gs, "gs:Weather"), fault: stubs.TopicNotSupportedFault, code: refusal.UnknownTopic},
		{filter: expression(stubs.DialectSimpleTopic, gs, "{urn:other}Loans"), fault: stubs.TopicNotSupportedFault, code: refusal.UnknownTopic},
		{filter: expression(stubs.DialectSimpleTopic, `xmlns:gs="urn:other"`, "gs:Loans"), fault: stubs.TopicNotSupportedFault, code: refusal.UnknownTopic},
		{filter: wsnt("MessageContent"), fault: stubs.InvalidFilterFault, code: refusal.UnsupportedFilter, names: "MessageContent"},
		{filter: wsnt("ProducerProperties"), fault: stubs.InvalidFilterFault, code: refusal.UnsupportedFilter, names: "ProducerProperties"},
		{policy: wsnt("UseRaw"), fault: stubs.UnsupportedPolicyRequestFault, code: refusal.UnsupportedSubscriptionPolicy, names: "UseRaw"},
		{policy: `<Fast xmlns="urn:other"/>`, fault: stubs.UnrecognizedPolicyRequestFault, code: refusal.UnsupportedSubscriptionPolicy, names: "Fast"},
	} {
		request := stubs.Subscribe{ConsumerReference: in.reference, Filter: filter(stubs.TopicLoans)}
		if c.filter != "" {
			request.Filter = append(request.Filter, elements(t, c.filter)...)
		} else {
			request.SubscriptionPolicy = elements(t, c.policy)
		}
		_, err := wire.group(s).Subscribe(t.Context(), &request)
		var names string
		for _, name := range faulted(t, err, c.fault, c.code).Refused {
			names += name.Local
		}
		assert.Equal(t, c.names, names)
	}
	_, err := wire.group(s).GetCurrentMessage(t.Context(), &stubs.GetCurrentMessage{Topic: topic("Weather")})
	faulted(t, err, stubs.TopicNotSupportedFault, refusal.UnknownTopic)
	wire.validate(t)
}

func TestAConsumerMustBeAllowedAndNotOurOwn(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c, unlistedHost := s.newConsumer(s.CA.Host()), s.Peer()
	s.allow(strings.TrimPrefix(s.URL, "https://"))
	host, group := strings.TrimPrefix(c.URL, "https://"), path.Base(string(s.group))
	longest := c.URL + "/" + strings.Repeat("a", notify.MaxAddressBytes-len(c.URL)-1)
	refusals := map[string]refusal.Code{
		unlistedHost.URL + "/hook":      refusal.HostNotAllowed,
		"http://" + host:                refusal.UnusableConsumer,
		"https://user:password@" + host: refusal.UnusableConsumer,
		"https://" + host + "/%zz":      refusal.UnusableConsumer,
		"":                              refusal.UnusableConsumer,
		longest + "a":                   refusal.UnusableConsumer,
		s.URL + "/anything":             refusal.UnusableConsumer,
		string(s.group):                 refusal.UnusableConsumer,
		c.URL + "/wsrf/services/GroupManagerService":           refusal.UnusableConsumer,
		c.URL + "/wsrf/services/%44elegationService/":          refusal.UnusableConsumer,
		c.URL + "/x/..//wsrf/services/DefaultIndexService":     refusal.UnusableConsumer,
		c.URL + "/wsrf/services/PullPointService/" + group:     refusal.UnusableConsumer,
		c.URL + "/gateway/" + group + "/" + host + "/../../..": refusal.UnusableConsumer,
	}
	for address, code := range refusals {
		_, err := s.bob.Group(s.group).Subscribe(t.Context(), &stubs.Subscribe{ConsumerReference: stubs.EndpointReference{Address: stubs.URI(address)}})
		faulted(t, err, stubs.SubscribeCreationFailedFault, code)
	}
	rows := s.audit(s.alice)
	audited := len(rows)
	for _, row := range rows {
		var times int
		if strings.Contains(row.Detail, " times, last at") {
			_, err := fmt.Sscanf(row.Detail[strings.LastIndex(row.Detail, "("):], "(%d times", &times)
			require.NoError(t, err)
			audited += times - 1
		}
	}
	assert.Equal(t, len(refusals), audited)
	assert.False(t, slices.ContainsFunc(rows, func(e stubs.Event) bool { return e.Refusal == "" || strings.Contains(e.Detail, "password@") }))
	s.subscribe(s.bob, stubs.Subscribe{ConsumerReference: stubs.EndpointReference{Address: stubs.URI(longest)}})
}

func TestReferenceParametersCannotSpeakForTheService(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c := s.newConsumer(s.CA.Host())
	const (
		wsa = `xmlns:a="http://www.w3.org/2005/08/addressing"`
		wss = `xmlns:w="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"`
		key = `<Key xmlns="urn:example"/>`
	)
	request := c.at("/")
	for _, parameters := range [][]string{
		{key, `<a:To ` + wsa + `>x</a:To>`},
		{`<a:Action xmlns:a="http://schemas.xmlsoap.org/ws/2004/08/addressing">x</a:Action>`},
		{`<w:Security ` + wss + `/>`},
		{`<Key xmlns="urn:example"><Deep><w:Security ` + wss + `/></Deep></Key>`},
		{`<Key xmlns="urn:example" ` + wss + ` w:Id="body"/>`},
		{`<Key xmlns="urn:example" xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" s:mustUnderstand="1"/>`},
		{`<Body xmlns="http://www.w3.org/2003/05/soap-envelope"/>`},
		{`<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion"/>`},
		{`<GroupKey xmlns="urn:gridshare:v1">x</GroupKey>`},
		{`<Action/>`},
		slices.Repeat([]string{key}, 9),
		slices.Repeat([]string{`<Key xmlns="urn:example">` + strings.Repeat("a", 8<<10) + `</Key>`}, 2),
	} {
		request.ConsumerReference.ReferenceParameters = elements(t, parameters...)
		_, err := s.bob.Group(s.group).Subscribe(t.Context(), &request)
		faulted(t, err, stubs.SubscribeCreationFailedFault, refusal.UnusableConsumer)
	}
	marked := `<Key xmlns="urn:example" ` + wsa + ` a:IsReferenceParameter="false"/>`
	request.ConsumerReference.ReferenceParameters = elements(t, slices.Repeat([]string{marked}, 8)...)
	s.subscribe(s.bob, request)
	s.carol.Join(s.group)
	s.DoChores()
	assert.Len(t, c.arrived()[0].ReferenceParameters, 8)
}

func TestRealMessagesFitTheSchemas(t *testing.T) {
	t.Parallel()
	s := newScene(t, open)
	c, wire, ctx := s.newConsumer(s.CA.Host()), newRecorder(s.alice), t.Context()
	wire.requests = true
	made, err := s.factory(wire).CreatePullPoint(ctx, nil)
	require.NoError(t, err)
	point := stubs.NewPullPointClient(wire, made.PullPoint)
	s.must(wire.group(s).Subscribe(ctx, &stubs.Subscribe{ConsumerReference: made.PullPoint}))
	request := c.at("/")
	request.Filter, request.InitialTerminationTime = filter(stubs.TopicLoans, stubs.TopicShares), stubs.TerminateAfter(time.Hour)
	request.ConsumerReference.ReferenceParameters = elements(t, `<Key xmlns="urn:example">1</Key>`)
	subscribed, err := wire.group(s).Subscribe(ctx, &request)
	require.NoError(t, err)
	sub := stubs.NewSubscriptionManagerClient(wire, subscribed.SubscriptionReference)

	s.flood(access.ActionRequestOpen, 0, notify.MaxWaiting)
	s.must(point.GetMessages(ctx, &stubs.GetMessages{MaximumNumber: new(3)}))
	s.bob.Join(s.group)
	s.alice.Share(s.group, data, stubs.Terms{})
	s.must(s.bob.Borrow(s.group, data))
	s.DoChores()
	s.must(wire.group(s).GetCurrentMessage(ctx, &stubs.GetCurrentMessage{Topic: topic(stubs.TopicLoans)}))
	s.must(sub.Renew(ctx, &stubs.Renew{TerminationTime: stubs.TerminateAt(s.Clock.Now().Add(time.Hour))}))
	for service, properties := range map[testbed.PropertySource][]xml.Name{
		sub: stubs.PortTypeSubscriptionManager.Properties, point: stubs.PortTypePullPoint.Properties,
		s.factory(wire): stubs.PortTypePullPointFactory.Properties, wire.group(s): {stubs.ElementTopicExpression.Name},
	} {
		for _, name := range properties {
			s.must(service.GetResourceProperty(ctx, &stubs.GetResourceProperty{Name: name}))
		}
	}
	refused := func(_ any, err error) { require.Error(t, err) }
	refused(sub.Renew(ctx, &stubs.Renew{TerminationTime: stubs.TerminateNever()}))
	refused(wire.group(s).Subscribe(ctx, &stubs.Subscribe{ConsumerReference: made.PullPoint, InitialTerminationTime: stubs.TerminateNever()}))
	refused(wire.group(s).GetCurrentMessage(ctx, &stubs.GetCurrentMessage{Topic: topic(stubs.TopicTermination)}))
	s.must(sub.Unsubscribe(ctx, nil))
	s.must(point.DestroyPullPoint(ctx, nil))
	refused(point.GetMessages(ctx, nil))
	refused(wire.group(s).Subscribe(ctx, &stubs.Subscribe{ConsumerReference: made.PullPoint}))

	pushed := c.arrived()[0]
	wire.keep("Notify", pushed.Payload)
	wire.validate(t)
	t.Run("the envelope of Notify", func(t *testing.T) {
		require.NoError(t, schematest.Official(t).Validate(t, map[string][]byte{"Notify": pushed.raw}))
	})
}

// recorder is a transport that keeps the replies and faults that a user gets, as the server wrote them.
type recorder struct {
	soap      soap.Client
	requests  bool // and her requests
	documents map[string][]byte
}

func newRecorder(user *testbed.User) *recorder {
	return &recorder{soap: soap.Client{HTTP: user.HTTP}, documents: map[string][]byte{}}
}

func (r *recorder) group(s *scene) *stubs.DynamicGroupClient {
	return stubs.NewDynamicGroupClient(r, stubs.EndpointReference{Address: s.group})
}

func (r *recorder) keep(label string, el *etree.Element) {
	r.documents[fmt.Sprint(label, len(r.documents))] = xmltree.Marshal(el)
}

func (r *recorder) RoundTrip(ctx context.Context, to stubs.EndpointReference, op *stubs.Operation, body *etree.Element) (*etree.Element, error) {
	if r.requests {
		r.keep(op.Name, body)
	}
	reply, err := r.soap.Call(ctx, soap.Endpoint{Address: string(to.Address)}, op.Action, body)
	if fault, ok := errors.AsType[*soap.Fault](err); ok {
		r.keep(op.Name+"Fault", fault.Detail[0])
		typed, err := stubs.DecodeFault(fault.Detail[0])
		if err != nil || !slices.Contains(op.Faults, typed.Name) {
			return nil, errors.Join(err, fmt.Errorf("%s does not declare its fault", op.Name))
		}
		return nil, typed
	} else if err == nil {
		r.keep(op.Name+"Response", reply)
	}
	return reply, err
}

func (r *recorder) validate(t *testing.T) {
	t.Run("our schemas", func(t *testing.T) { require.NoError(t, schematest.Ours(t).Validate(t, r.documents)) })
	t.Run("the official schemas", func(t *testing.T) { require.NoError(t, schematest.Official(t).Validate(t, r.documents)) })
}
