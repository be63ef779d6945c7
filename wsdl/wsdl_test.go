package wsdl_test

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
	"github.com/gridshare/gridshare/wsdl"
)

var portTypes = []*stubs.PortType{
	stubs.PortTypeGroupManager, stubs.PortTypeDynamicGroup, stubs.PortTypeIndex, stubs.PortTypeIndexEntry,
	stubs.PortTypeSubscriptionManager, stubs.PortTypePullPointFactory, stubs.PortTypePullPoint,
	stubs.PortTypeNotificationConsumer, stubs.PortTypeStoredProxies, stubs.PortTypeDelegation,
}

func service(name string) wsdl.Service {
	return wsdl.Service{Name: name, Address: "https://grid.example/" + name + "/a&b", ImportBase: "https://grid.example/schemas"}
}

func fetch(t *testing.T, s wsdl.Service, query string) *etree.Element {
	t.Helper()
	document, err := s.Document(query)
	require.NoError(t, err)
	root, err := xmltree.Parse(document, xmltree.BulkLimits)
	require.NoError(t, err)
	return root
}

func attr(el *etree.Element, path, name string) string {
	return el.FindElement(path).SelectAttrValue(name, "(none)")
}

func qname(t *testing.T, el *etree.Element, attribute string) xml.Name {
	t.Helper()
	name, err := xmltree.ResolveQName(el, el.SelectAttrValue(attribute, ""))
	require.NoError(t, err)
	return name
}

func TestServedWSDLAgreesWithTheStubs(t *testing.T) {
	for _, port := range portTypes {
		t.Run(port.Service, func(t *testing.T) {
			root := fetch(t, service(port.Service), "wsdl")
			elementOf := func(use *etree.Element) xml.Name {
				return qname(t, root.FindElement("message[@name='"+qname(t, use, "message").Local+"']/part"), "element")
			}
			require.Len(t, root.FindElements("portType/operation"), len(port.Operations))
			for _, op := range port.Operations {
				declared := root.FindElement("portType/operation[@name='" + op.Name + "']")
				assert.Equal(t, op.OneWay, declared.SelectElement("output") == nil)
				for _, binding := range root.SelectElements("binding") {
					bound := binding.FindElement("operation[@name='" + op.Name + "']")
					assert.Equal(t, op.Action, attr(bound, "operation", "soapAction"))
				}
				assert.Len(t, root.FindElements("binding/operation[@name='"+op.Name+"']/fault/fault"), len(op.Faults), "in SOAP 1.1 alone")
				var faults []xml.Name
				for _, fault := range declared.SelectElements("fault") {
					faults = append(faults, elementOf(fault))
					if op.Action != "" {
						assert.Equal(t, (&stubs.Fault{Name: elementOf(fault)}).Action(), attr(fault, ".", "wsam:Action"))
					}
				}
				assert.Equal(t, op.Faults, faults)
				if port != stubs.PortTypeDelegation {
					assert.Equal(t, op.Request, elementOf(declared.SelectElement("input")))
					assert.Equal(t, op.Action, attr(declared, "input", "wsam:Action"))
				}
			}
			if len(port.Properties) > 0 {
				assert.Equal(t, port.Document, qname(t, root.SelectElement("portType"), "wsrf-rp:ResourceProperties"))
			}
		})
	}
}

func TestEveryServiceIsTested(t *testing.T) {
	all, err := porttype.Load(os.DirFS("."))
	require.NoError(t, err)
	var want, got []string
	for _, p := range all {
		if p.Service != "" {
			want = append(want, p.Service)
		}
	}
	for _, p := range portTypes {
		got = append(got, p.Service)
	}
	assert.ElementsMatch(t, want, got)
}

func TestPortsGiveTheRealAddressWithSOAP11First(t *testing.T) {
	s := service("DynamicGroupService")
	var versions []string
	for _, address := range fetch(t, s, "wsdl").FindElements("service/port/address") {
		assert.Equal(t, s.Address, attr(address, ".", "location"))
		versions = append(versions, address.NamespaceURI())
	}
	assert.Equal(t, []string{"http://schemas.xmlsoap.org/wsdl/soap/", "http://schemas.xmlsoap.org/wsdl/soap12/"}, versions)
}

func TestEveryImportIsServed(t *testing.T) {
	var follow func(s wsdl.Service, query string, seen map[string]bool)
	follow = func(s wsdl.Service, query string, seen map[string]bool) {
		imports := fetch(t, s, query).FindElements(".//import")
		for _, el := range imports {
			next, ok := strings.CutPrefix(attr(el, ".", "schemaLocation"), s.ImportBase+"?")
			require.True(t, ok, "%s imports from elsewhere", query)
			if !seen[next] {
				seen[next] = true
				assert.Equal(t, attr(el, ".", "namespace"), attr(fetch(t, s, next), ".", "targetNamespace"))
				follow(s, next, seen)
			}
		}
	}
	for _, port := range portTypes {
		seen := map[string]bool{}
		follow(service(port.Service), "wsdl", seen)
		single := fetch(t, service(port.Service), "singleWsdl")
		assert.Len(t, single.FindElements("types/schema"), len(seen))
		assert.Empty(t, single.FindElements(".//*[@schemaLocation]"))
	}
}

func TestTheBasicFormHasEveryOperationAsADocumentInSOAP11(t *testing.T) {
	for _, port := range portTypes {
		root := fetch(t, service(port.Service), "basicWsdl")
		require.Len(t, root.SelectElements("binding"), 1)
		assert.Equal(t, "document", attr(root, "binding/soap:binding", "style"))
		for _, op := range port.Operations {
			message := qname(t, root.FindElement("portType/operation[@name='"+op.Name+"']/input"), "message")
			assert.Equal(t, op.Request, qname(t, root.FindElement("message[@name='"+message.Local+"']/part"), "element"))
			assert.NotNil(t, root.FindElement("types/schema/element[@name='"+op.Request.Local+"']"))
		}
	}
	assert.Equal(t, "rpc", attr(fetch(t, service("DelegationService"), "wsdl"), "binding/soap:binding", "style"), "the others stay")
}

func TestSchemasSuitGoGenerators(t *testing.T) {
	root := fetch(t, service("GroupManagerService"), "basicWsdl")
	assert.Empty(t, root.FindElements(".//union"))
	for _, name := range []string{"Duration", "QName", "TimeOrDurationType"} {
		assert.Equal(t, "xsd:string", attr(root, "types/schema/simpleType[@name='"+name+"']/restriction", "base"))
	}
}

func TestImportsDefaultToTheAddress(t *testing.T) {
	root := fetch(t, wsdl.Service{Name: "DelegationService", Address: "https://grid.example/d"}, "WSDL=")
	assert.Equal(t, "https://grid.example/d?xsd=delegation.xsd", attr(root, ".//import", "schemaLocation"))
}

func TestUnknownDocuments(t *testing.T) {
	for _, query := range []string{"", "wsdl=1", "xsd", "xsd=index.wsdl", "xsd=../wsdl.go", "list"} {
		_, err := service("GroupManagerService").Document(query)
		require.ErrorIs(t, err, wsdl.ErrNotFound, query)
		require.ErrorContains(t, err, "ask for ?wsdl")
	}
	for _, name := range []string{"", "ResourceProperties", "groupmanagerservice"} {
		_, err := service(name).Document("wsdl")
		require.ErrorIs(t, err, wsdl.ErrNotFound, name)
	}
}

func TestWSDLIsValid(t *testing.T) {
	official := schematest.Official(t)
	documents := map[string][]byte{}
	for _, port := range portTypes {
		for _, form := range []string{"wsdl", "singleWsdl", "basicWsdl"} {
			documents[port.Service+form] = xmltree.Marshal(fetch(t, service(port.Service), form))
		}
	}
	sources, err := porttype.ReadFiles(os.DirFS("."), "*.wsdl")
	require.NoError(t, err)
	for _, source := range sources {
		documents[source.Name] = xmltree.Marshal(source.Root)
	}
	require.NoError(t, official.Validate(t, documents))

	broken := fetch(t, service("DelegationService"), "wsdl")
	broken.FindElement("binding").RemoveAttr("type")
	require.ErrorContains(t, official.Validate(t, map[string][]byte{"broken": xmltree.Marshal(broken)}), "'type' is required")
}

func TestGroupKeyStaysValidAsASignedHeader(t *testing.T) {
	key := func(attributes string) map[string][]byte {
		return map[string][]byte{"key": []byte(`<GroupKey xmlns="urn:gridshare:v1" xmlns:wsa="http://www.w3.org/2005/08/addressing"
			xmlns:wsu="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd" ` + attributes + `>g1</GroupKey>`)}
	}
	for name, load := range map[string]func(testing.TB) schematest.Schema{"ours": schematest.Ours, "official": schematest.Official} {
		t.Run(name, func(t *testing.T) {
			schema := load(t)
			require.NoError(t, schema.Validate(t, key(`wsa:IsReferenceParameter="true" wsu:Id="key"`)))
			require.ErrorContains(t, schema.Validate(t, key(`Id="key"`)), "'Id' is not allowed")
		})
	}
}

func TestDelegationHasGridSitesOperations(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(schematest.Standards(t), "www.gridsite.org-delegation-2.0.0.wsdl"))
	require.NoError(t, err)
	official := etree.NewDocument()
	require.NoError(t, official.ReadFromBytes(text))

	signatures := func(root *etree.Element) map[string][]string {
		all := map[string][]string{}
		for _, op := range root.FindElements("portType/operation") {
			name := attr(op, ".", "name")
			bound := root.FindElement("binding/operation[@name='" + name + "']")
			all[name] = []string{attr(root, "binding/binding", "style"), attr(bound, "operation", "soapAction"), attr(bound, "input/body", "namespace")}
			for _, use := range op.FindElements("*[@message]") {
				for _, part := range root.FindElements("message[@name='" + qname(t, use, "message").Local + "']/part") {
					kind := "type"
					if part.SelectAttr(kind) == nil {
						kind = "element"
					}
					all[name] = append(all[name], use.Tag, attr(part, ".", "name"), kind, xmltree.Describe(qname(t, part, kind)))
				}
			}
		}
		return all
	}
	want := signatures(official.Root())
	require.Len(t, want, 9)
	assert.Equal(t, want, signatures(fetch(t, service("DelegationService"), "wsdl")))
}
