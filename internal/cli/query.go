package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// queryItem is one node, or one value, of a query's result.
type queryItem struct {
	Type  string `json:"type"` // element, string, number or boolean
	Value string `json:"value"`
}

func (a *app) queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query [XPATH]",
		Short: "Query the index, or another service, with XPath",
		Long: `Evaluate XPath 1.0 over the resource properties of the index, or of another
service. With no XPATH it prints them all.

Elements are printed as XML, and any other value on a line of its own. The
prefixes gs, wsa, wsrf-rp, wsrf-rl, wsrf-sg and wsnt need no --namespace.`,
		Example: `  gridshare query "count(//*[local-name()='Entry'])"
  gridshare query "//gs:GroupEntry[contains(gs:Member/gs:User, 'Bob')]/gs:Group"
  gridshare query --group optics '//gs:SharedResource/gs:Resource/text()'
  gridshare query --service GroupManagerService //gs:MetaPolicy`,
		Args: operands("[XPATH]"),
	}
	service := cmd.Flags().StringP("service", "s", stubs.PortTypeIndex.Service, "the service to query, by `NAME` or URL")
	var group string
	cmd.Flags().Var(groupFlag(&group), "group", "query this group instead")
	bindings := cmd.Flags().StringArrayP("namespace", "n", nil, "bind a prefix, as `PREFIX=URI`; may be repeated")
	cmd.MarkFlagsMutuallyExclusive("service", "group")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		namespaces, err := parseBindings(*bindings)
		if err != nil {
			return err
		}
		c, err := a.client(ctx)
		if err != nil {
			return err
		}
		target, err := queryTarget(ctx, c, *service, group)
		if err != nil {
			return err
		}
		found, err := c.Query(ctx, target, append(args, "/*")[0], namespaces)
		if err != nil {
			return err
		}
		return a.showQueryResult(found)
	}
	return cmd
}

func parseBindings(bindings []string) (map[string]string, error) {
	namespaces := map[string]string{}
	for _, binding := range bindings {
		prefix, uri, _ := strings.Cut(binding, "=")
		if prefix == "" || uri == "" || strings.Contains(prefix, ":") {
			return nil, usagef("--namespace %q: want PREFIX=URI", binding)
		}
		namespaces[prefix] = uri
	}
	return namespaces, nil
}

func queryTarget(ctx context.Context, c *client.Client, service, group string) (stubs.EndpointReference, error) {
	switch {
	case group != "":
		g, err := c.Group(ctx, group)
		if err != nil {
			return stubs.EndpointReference{}, err
		}
		return stubs.EndpointReference{Address: g.Address}, nil
	case strings.Contains(service, "://"):
		return stubs.EndpointReference{Address: stubs.URI(service)}, nil
	}
	return c.Endpoint(&stubs.PortType{Service: service}), nil
}

func (a *app) showQueryResult(found stubs.Elements) error {
	var items []queryItem
	var lines []string
	for _, el := range found {
		switch value, err := stubs.ElementQueryResult.Decode(el); {
		case err != nil:
			dropUnusedPrefixes(el)
			items = append(items, queryItem{"element", string(xmltree.Marshal(el))})
			indent(el, "\n")
			lines = slices.AppendSeq(lines, strings.SplitSeq(string(xmltree.Marshal(el)), "\n"))
		case value.Type == stubs.ResultKindEmpty:
			a.note("the query selects nothing")
		default:
			items, lines = append(items, queryItem{string(value.Type), value.Value}), append(lines, value.Value)
		}
	}
	return a.result(items, func(t *text) {
		for _, line := range lines {
			t.verbatim(line)
		}
	})
}

// dropUnusedPrefixes removes the declarations that an element has only from the reply around it.
func dropUnusedPrefixes(el *etree.Element) {
	written := string(xmltree.Marshal(el)) // text counts too, since it may hold QNames
	el.Attr = slices.DeleteFunc(el.Attr, func(attr etree.Attr) bool { return attr.Space == "xmlns" && !strings.Contains(written, attr.Key+":") })
}

// indent puts each child on a line of its own, but leaves an element that has text as it is.
func indent(el *etree.Element, margin string) {
	children := el.ChildElements()
	if len(children) == 0 || len(children) < len(el.Child) {
		return
	}
	for i := range slices.Backward(children) { // from the end, so that no others move
		el.RemoveChildAt(i)
	}
	for _, child := range children {
		indent(child, margin+"  ")
		el.CreateText(margin + "  ")
		el.AddChild(child)
	}
	el.CreateText(margin)
}
