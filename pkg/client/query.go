package client

import (
	"context"
	"maps"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// usualPrefixes are those that replies use.
var usualPrefixes = map[string]string{
	"gs":      stubs.Namespace,
	"wsa":     stubs.NamespaceAddressing,
	"wsrf-rp": stubs.NamespaceProperties,
	"wsrf-rl": stubs.NamespaceLifetime,
	"wsrf-sg": stubs.NamespaceServiceGroup,
	"wsnt":    stubs.NamespaceNotification,
}

// Query evaluates XPath 1.0 over the properties of a service, such as c.Endpoint(stubs.PortTypeIndex) or a group.
// The prefixes gs, wsa, wsrf-rp, wsrf-rl, wsrf-sg and wsnt are bound, unless namespaces binds them otherwise.
//
// It returns the elements selected. Any other result, or none, comes as a [stubs.ElementQueryResult].
func (c *Client) Query(ctx context.Context, of stubs.EndpointReference, xpath string, namespaces map[string]string) (stubs.Elements, error) {
	query := stubs.Expression{Dialect: stubs.DialectXPath, Text: xpath, Namespaces: maps.Clone(usualPrefixes)}
	maps.Copy(query.Namespaces, namespaces)
	reply, err := stubs.NewResourcePropertiesClient(c.transport, of).QueryResourceProperties(ctx, &stubs.QueryResourceProperties{QueryExpression: query})
	if err != nil {
		return nil, err
	}
	return reply.Any, nil
}
