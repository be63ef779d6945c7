package services_test

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const glueNamespace = "http://mds.globus.org/glue/ce/1.1"

// registerCluster registers what an MDS information provider would.
func registerCluster(t *testing.T, user *testbed.User) stubs.EndpointReference {
	t.Helper()
	content, err := xmltree.Parse([]byte(`<ce:GLUECE xmlns:ce="`+glueNamespace+`">`+
		`<ce:ComputingElement><ce:State ce:FreeCPUs="0"/></ce:ComputingElement><ce:CurrentTime>noon</ce:CurrentTime></ce:GLUECE>`), xmltree.DefaultLimits)
	require.NoError(t, err)
	added, err := user.Index().Add(t.Context(), &stubs.Add{
		MemberEPR: stubs.EndpointReference{Address: "https://ce.example/wsrf/services/Jobs"}, Content: stubs.Elements{content},
	})
	require.NoError(t, err)
	return added.ServiceGroupEntryReference
}

func xpathQuery(text string) *stubs.QueryResourceProperties {
	return &stubs.QueryResourceProperties{QueryExpression: stubs.Expression{
		Dialect: stubs.DialectXPath, Text: text, Namespaces: map[string]string{"g": stubs.Namespace, "glue": glueNamespace},
	}}
}

// outline gives each element as its name and text, and each QueryResult as its type and value.
func outline(elements stubs.Elements) (lines []string) {
	for _, el := range elements {
		if result, err := stubs.ElementQueryResult.Decode(el); err == nil {
			lines = append(lines, fmt.Sprintf("%s %s", result.Type, result.Value))
		} else {
			lines = append(lines, "<"+el.Tag+">"+el.Text())
		}
	}
	return lines
}

func TestEveryWayOfReadingPropertiesAgreesAndFitsTheSchemas(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	ctx, replies := t.Context(), map[string][]byte{}
	for portType, at := range map[*stubs.PortType]stubs.EndpointReference{
		stubs.PortTypeGroupManager: s.Service(stubs.PortTypeGroupManager),
		stubs.PortTypeDynamicGroup: {Address: s.group},
		stubs.PortTypeIndex:        s.Service(stubs.PortTypeIndex),
		stubs.PortTypeIndexEntry:   registerCluster(t, s.alice),
	} {
		service := stubs.NewResourcePropertiesClient(s.bob, at)
		var singly stubs.Elements
		for _, name := range portType.Properties {
			one, err := service.GetResourceProperty(ctx, &stubs.GetResourceProperty{Name: name})
			require.NoError(t, err)
			singly = append(singly, one.Any...)
		}
		multiple, err := service.GetMultipleResourceProperties(ctx, &stubs.GetMultipleResourceProperties{ResourceProperties: portType.Properties})
		require.NoError(t, err)
		document, err := service.GetResourcePropertyDocument(ctx, nil)
		require.NoError(t, err)
		queried, err := service.QueryResourceProperties(ctx, xpathQuery("/*"))
		require.NoError(t, err)

		assert.Contains(t, outline(singly), "<QueryExpressionDialect>"+string(stubs.DialectXPath), portType.Name)
		assert.Equal(t, outline(singly), outline(multiple.Any))
		assert.Equal(t, outline(singly), outline(document.Any[0].ChildElements()))
		assert.Equal(t, portType.Document, xmltree.Name(document.Any[0]))
		assert.Equal(t, string(xmltree.Marshal(document.Any[0])), string(xmltree.Marshal(queried.Any[0])))
		replies[portType.Name] = xmltree.Marshal(document.Any[0])
		replies[portType.Name+" values"] = xmltree.Marshal(stubs.ElementGetMultipleResourcePropertiesResponse.Encode(*multiple))

		_, err = service.GetMultipleResourceProperties(ctx, &stubs.GetMultipleResourceProperties{
			ResourceProperties: []xml.Name{portType.Properties[0], {Space: "urn:other", Local: portType.Properties[0].Local}},
		})
		assert.Equal(t, stubs.InvalidResourcePropertyQNameFault, testbed.Refused(t, err, refusal.UnknownProperty).Name)
	}
	for _, text := range []string{"count(*)", "//g:Nothing", "//g:Name/text()"} {
		reply, err := s.bob.Index().QueryResourceProperties(ctx, xpathQuery(text))
		require.NoError(t, err)
		replies[text] = xmltree.Marshal(stubs.ElementQueryResourcePropertiesResponse.Encode(*reply))
	}
	require.NoError(t, schematest.Ours(t).Validate(t, replies))
	t.Run("official", func(t *testing.T) {
		for _, portType := range []*stubs.PortType{stubs.PortTypeGroupManager, stubs.PortTypeDynamicGroup, stubs.PortTypeIndex, stubs.PortTypeIndexEntry} {
			delete(replies, portType.Name) // they know the properties, but not our documents
		}
		require.NoError(t, schematest.Official(t).Validate(t, replies))
	})
}

func TestQueriesGiveEveryKindOfResult(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	entry := registerCluster(t, s.alice)
	for text, want := range map[string][]string{
		// The queries that the manual of MDS4 gives.
		"/*":                                     {"<IndexProperties>"},
		"count(//*[local-name()='Entry'])":       {"number 2"},
		"/*/*/*/*[local-name()='Address']":       {"<Address>" + string(s.group), "<Address>" + string(entry.Address), "<Address>https://ce.example/wsrf/services/Jobs"},
		"//*[local-name()='CurrentTime']/text()": {"string noon"},
		"number(//*[local-name()='GLUECE']/glue:ComputingElement/glue:State/@glue:FreeCPUs)=0": {"boolean true"},

		"//@glue:FreeCPUs":                {"string 0"},
		"//g:Member/g:Role/text()":        {"string owner", "string member"},
		"//g:Name | //g:Admission/text()": {"<Name>optics", "string open"},
		"string(//g:Nothing)":             {"string "},
		"//g:Nothing":                     {"empty "},
		"/":                               {"<IndexProperties>"},
		"concat('<&>', //g:Name)":         {"string <&>optics"},
		"//g:GroupEntry[g:Member/g:User='" + s.bob.DN.String() + "']/g:Group/g:Name": {"<Name>optics"},
	} {
		reply, err := s.bob.Index().QueryResourceProperties(t.Context(), xpathQuery(text))
		require.NoError(t, err, text)
		assert.Equal(t, want, outline(reply.Any), text)
	}
}

func TestAQuerysPrefixesAreTheRequestsOwn(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	ask := func(declarations, text string) (string, error) {
		reply, err := post(t, s.bob, s.group, "", envelope("", `<p:QueryResourceProperties xmlns:p="`+stubs.NamespaceProperties+`" `+declarations+`>`+
			`<p:QueryExpression Dialect="`+string(stubs.DialectXPath)+`">`+text+`</p:QueryExpression></p:QueryResourceProperties>`))
		if err != nil {
			return "", err
		}
		return reply.FindElement("//Value").Text(), nil
	}
	for _, c := range []struct{ declarations, text, want string }{
		{`xmlns:mine="urn:gridshare:v1"`, "count(mine:Member)", "2"},
		{`xmlns:gs="urn:other"`, "count(gs:Member)", "0"},
		{`xmlns="urn:gridshare:v1"`, "count(Member)", "0"},
	} {
		got, err := ask(c.declarations, c.text)
		require.NoError(t, err)
		assert.Equal(t, c.want, got, c.declarations)
	}
	_, err := ask("", "count(gs:Member)")
	assert.Contains(t, testbed.Refused(t, err, refusal.InvalidQuery).Description, `the prefix "gs" is not declared`)
}

func TestABadQueryGetsTheStandardsFault(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	otherDialect := xpathQuery("/*")
	otherDialect.QueryExpression.Dialect = "urn:xquery"
	for _, c := range []struct {
		query *stubs.QueryResourceProperties
		code  refusal.Code
		name  xml.Name
	}{
		{otherDialect, refusal.UnknownDialect, stubs.UnknownQueryExpressionDialectFault},
		{xpathQuery("//g:Name["), refusal.InvalidQuery, stubs.InvalidQueryExpressionFault},
		{xpathQuery("//*[matches(., '(a*)*')]"), refusal.InvalidQuery, stubs.InvalidQueryExpressionFault},
		{xpathQuery("//*" + strings.Repeat("[ancestor::*//*", 8) + strings.Repeat("]", 8)), refusal.QueryTooCostly, stubs.QueryEvaluationErrorFault},
	} {
		_, err := s.bob.Index().QueryResourceProperties(t.Context(), c.query)
		assert.Equal(t, c.name, testbed.Refused(t, err, c.code).Name)
	}
}

func TestAQuerySeesOnlyWhatItsCallerMay(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	hidden := s.alice.Create("hidden", stubs.GroupPolicy{Unlisted: true})
	s.bob.Join(s.alice.Create("lasers", stubs.GroupPolicy{Admission: stubs.AdmissionApproval}))
	private := xpathQuery("//g:Name[.='hidden']/text() | //g:Status[.='requested']/text() | //g:Member/g:DelegationID/../g:Role/text()")
	for user, want := range map[*testbed.User][]string{
		s.alice:         {"string owner", "string hidden", "string requested"},
		s.User("Carol"): {"empty "},
	} {
		reply, err := user.Index().QueryResourceProperties(t.Context(), private)
		require.NoError(t, err)
		assert.Equal(t, want, outline(reply.Any))
	}
	_, err := s.bob.Group(hidden).QueryResourceProperties(t.Context(), private)
	testbed.Refused(t, err, refusal.UnknownGroup)

	_, err = s.bob.Group(s.group).RemoveUserFromGroup(t.Context(), nil)
	require.NoError(t, err)
	reply, err := s.bob.Index().QueryResourceProperties(t.Context(), xpathQuery("count(//g:GroupEntry[g:Group/g:Name='optics']/g:Member)"))
	require.NoError(t, err)
	assert.Equal(t, []string{"number 1"}, outline(reply.Any), "an entry is never stale")
}
