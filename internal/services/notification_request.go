package services

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The reference parameters of a consumer are stored, and sent with every Notify. Real ones are a key or two.
const (
	maxConsumerParameters     = 8
	maxConsumerParameterBytes = 16 << 10 // together, each with the namespaces in its scope
)

// reservedNamespaces are prefixes of namespaces whose headers a consumer would take as this service's own statements.
var reservedNamespaces = []string{
	stubs.NamespaceAddressing, "http://www.w3.org/2003/05/soap-envelope", "http://schemas.xmlsoap.org/soap/",
	"http://schemas.xmlsoap.org/ws/", // the drafts of WS-Addressing and WS-Security
	"http://docs.oasis-open.org/wss/", "http://docs.oasis-open.org/ws-sx/", "http://docs.oasis-open.org/ws-rx/",
	"http://www.w3.org/2000/09/xmldsig", "http://www.w3.org/2001/04/xmlenc", "urn:oasis:names:tc:SAML:",
}

var (
	useRaw               = xml.Name{Space: stubs.NamespaceNotification, Local: "UseRaw"}
	isReferenceParameter = xml.Name{Space: soap.AddressingNamespace, Local: "IsReferenceParameter"}
)

func topicName(topic notify.Topic) xml.Name {
	if topic == notify.TopicResourceTermination {
		return xml.Name{Space: stubs.NamespaceLifetime, Local: string(topic)}
	}
	return xml.Name{Space: stubs.Namespace, Local: string(topic)}
}

func topicExpression(topic notify.Topic) stubs.Expression { return stubs.SimpleTopic(topicName(topic)) }

func readTopic(expression stubs.Expression) (notify.Topic, error) {
	if expression.Dialect != stubs.DialectSimpleTopic {
		return "", standardFault(stubs.TopicExpressionDialectUnknownFault, refusal.UnknownTopicDialect,
			fmt.Sprintf("the topic's Dialect is %.200q; the only one here is %s", expression.Dialect, stubs.DialectSimpleTopic))
	}
	name, err := expression.QName()
	if err != nil {
		return "", standardFault(stubs.InvalidTopicExpressionFault, refusal.InvalidValue,
			fmt.Sprintf("a topic in the simple dialect is one name, such as Loans or {%s}Loans: %v", stubs.Namespace, err))
	}
	topic := notify.Topic(name.Local)
	if !slices.Contains(notify.Topics, topic) || (name != topicName(topic) && !xmltree.IsBareName(expression.Text)) {
		known := mapAll(mapAll(notify.Topics, topicName), xmltree.Describe)
		return "", standardFault(stubs.TopicNotSupportedFault, refusal.UnknownTopic,
			fmt.Sprintf("there is no topic %s; the topics are %s", xmltree.Describe(name), strings.Join(known, ", ")))
	}
	return topic, nil
}

// readFilter returns the topics named, of which a message needs any one. The standard would have it need all of them,
// which no message could meet.
func readFilter(filter stubs.Elements) (topics []notify.Topic, err error) {
	if unknown := namesBesides(filter, stubs.ElementTopicExpression.Name); len(unknown) > 0 {
		return nil, standardFault(stubs.InvalidFilterFault, refusal.UnsupportedFilter,
			"the filter "+xmltree.Describe(unknown[0])+" is not supported; filter by TopicExpression alone", unknown...)
	}
	for _, element := range filter {
		expression, err := stubs.ElementTopicExpression.Decode(element)
		if err != nil {
			return nil, standardFault(stubs.InvalidTopicExpressionFault, refusal.InvalidValue, err.Error())
		}
		topic, err := readTopic(expression)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(topics, topic) {
			topics = append(topics, topic)
		}
	}
	return topics, nil
}

func refusePolicies(policies stubs.Elements) error {
	if unknown := namesBesides(policies, useRaw); len(unknown) > 0 {
		return standardFault(stubs.UnrecognizedPolicyRequestFault, refusal.UnsupportedSubscriptionPolicy,
			"the policy "+xmltree.Describe(unknown[0])+" is unknown here; leave SubscriptionPolicy out", unknown...)
	}
	if len(policies) > 0 {
		return standardFault(stubs.UnsupportedPolicyRequestFault, refusal.UnsupportedSubscriptionPolicy,
			"messages always come wrapped in Notify; leave UseRaw out", useRaw)
	}
	return nil
}

func namesBesides(elements stubs.Elements, known xml.Name) []xml.Name {
	return slices.DeleteFunc(mapAll(elements, xmltree.Name), func(name xml.Name) bool { return name == known })
}

func readConsumer(reference stubs.EndpointReference) (notify.Consumer, error) {
	consumer, unusable := notify.Consumer{Address: string(reference.Address)}, refusal.UnusableConsumer.Errorf
	if count := len(reference.ReferenceParameters); count > maxConsumerParameters {
		return consumer, unusable("the consumer has %d reference parameters; the limit is %d", count, maxConsumerParameters)
	}
	var size int
	for _, parameter := range reference.ReferenceParameters {
		name := xmltree.Name(parameter)
		if name.Space == "" || name.Space == stubs.Namespace {
			return consumer, unusable("the reference parameter %s needs a namespace of the consumer's own", xmltree.Describe(name))
		}
		if reserved, found := reservedName(parameter); found {
			return consumer, unusable("a reference parameter becomes a header of the service's own message, so it cannot use %s", xmltree.Describe(reserved))
		}
		text := xmltree.Marshal(parameter)
		if size += len(text); size > maxConsumerParameterBytes {
			return consumer, unusable("the consumer's reference parameters are over the limit of %d bytes", maxConsumerParameterBytes)
		}
		consumer.Parameters = append(consumer.Parameters, string(text))
	}
	return consumer, nil
}

// reservedName looks at every depth, since some consumers find a header by its name alone.
func reservedName(el *etree.Element) (xml.Name, bool) {
	names := []xml.Name{xmltree.Name(el)}
	for _, attr := range el.Attr {
		if _, declares := xmltree.DeclaredPrefix(attr); !declares && attr.Space != "" {
			space, _ := xmltree.Namespace(el, attr.Space) // the parser has refused an unbound prefix
			if name := (xml.Name{Space: space, Local: attr.Key}); name != isReferenceParameter {
				names = append(names, name)
			}
		}
	}
	for _, name := range names {
		if slices.ContainsFunc(reservedNamespaces, func(reserved string) bool { return strings.HasPrefix(name.Space, reserved) }) {
			return name, true
		}
	}
	for _, child := range el.ChildElements() {
		if name, found := reservedName(child); found {
			return name, true
		}
	}
	return xml.Name{}, false
}

func referenceParameters(consumer notify.Consumer) (parameters stubs.Elements, err error) {
	for _, text := range consumer.Parameters {
		parameter, err := xmltree.Parse([]byte(text), xmltree.BulkLimits)
		if err != nil {
			return nil, fmt.Errorf("a stored reference parameter: %w", err)
		}
		parameters = append(parameters, parameter)
	}
	return parameters, nil
}
