package stubs

import (
	"encoding/json"
	"encoding/xml"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

var noon = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)

// message puts content in an element with a default namespace, inside an envelope that declares other prefixes.
func message(t *testing.T, name xml.Name, content string) *etree.Element {
	return parse(t, `<envelope xmlns:xsi="`+xsiNil.Space+`" xmlns:g="`+Namespace+`" xmlns:a="`+NamespaceAddressing+`" xmlns:o="urn:other">`+
		`<`+name.Local+` xmlns="`+name.Space+`">`+content+`</`+name.Local+`></envelope>`).ChildElements()[0]
}

// received reads content as a server does.
func received[T any](t *testing.T, e Element[T], content string) (T, error) {
	return e.decode(message(t, e.Name, content), &decoder{strict: true})
}

func accepted[T any](t *testing.T, e Element[T], content string) T {
	t.Helper()
	v, err := received(t, e, content)
	require.NoError(t, err)
	return v
}

const data = `<Resource>gsiftp://se.example/data</Resource>`

func TestDecodeFollowsNamespacesAndXSDWhiteSpace(t *testing.T) {
	got := accepted(t, ElementAddResourceToGroup, `
		<g:Terms>
			<AllowJobs> 1 </AllowJobs>
			<MaxLifetime>
				PT1H </MaxLifetime>
			<x:Borrower xmlns:x="urn:gridshare:v1">CN=Bob,O=Lab</x:Borrower>
			<Until> 2030-01-31T13:00:00+01:00 </Until>
		</g:Terms>
		<Resource> gsiftp://se.<!-- x -->example/<![CDATA[data]]> </Resource>`)
	assert.Equal(t, AddResourceToGroup{
		Resource: resource.MustParse("gsiftp://se.example/data"),
		Terms:    &Terms{AllowJobs: true, MaxLifetime: Duration(time.Hour), Borrowers: []gsi.DN{gsi.MustParseDN("/O=Lab/CN=Bob")}, Until: noon},
	}, got)
	assert.Equal(t, GroupPolicy{Description: " two  words ", MinShares: 7},
		accepted(t, ElementGroupPolicy, `<Description> two  words </Description><MinShares> +007 </MinShares>`))
}

func TestUnsetFieldsOfOtherToolkitsAreAbsent(t *testing.T) {
	assert.Equal(t, ListLoans{}, accepted(t, ElementListLoans, `<Group/><Lender></Lender><Borrower xsi:nil="true"/><Resource> </Resource>
		<Kind/><OutstandingOnly>false</OutstandingOnly><Since>0001-01-01T00:00:00Z</Since><Before/><PageSize>0</PageSize><PageToken xsi:nil="1"/>`))
	assert.Nil(t, accepted(t, ElementAddResourceToGroup, data+`<Terms xsi:nil="true"/>`).Terms)
	assert.Equal(t, &Terms{}, accepted(t, ElementAddResourceToGroup, data+`<Terms/>`).Terms)
}

func TestServersRefuseWhatTheSchemaDoesNotAllow(t *testing.T) {
	terms := func(content string) string { return data + `<Terms>` + content + `</Terms>` }
	for content, want := range map[string]string{
		``:          `/Resource: this element is required`,
		data + data: `/Resource: this element may appear only once`,
		data + `hi`: `: found the text "hi" where only elements belong`,

		`<Resource xsi:nil="true"/>`:    `/Resource: this element needs a value, and cannot be nil`,
		`<Resource/>`:                   `/Resource: resource URL`,
		`<Resource><o:b/></Resource>`:   `/Resource: found the element "{urn:other}b" where only text belongs`,
		`<Target/>`:                     `: unknown element "{urn:gridshare:v1}Target"; the known ones are Resource, Terms`,
		`<Resource xmlns=""/>`:          `: unknown element "Resource"; the right namespace gives "{urn:gridshare:v1}Resource"`,
		`<g:Resource xmlns:g="urn:x"/>`: `: unknown element "{urn:x}Resource"`,

		data + `<Terms xsi:nil="true"><Gateway>true</Gateway></Terms>`: `/Terms: this element needs a value`,

		terms(`<MaxLiftime>PT1H</MaxLiftime>`):                    `/Terms: unknown element "{urn:gridshare:v1}MaxLiftime"`,
		terms(`<Gateway/><Gateway>true</Gateway>`):                `/Terms/Gateway: this element may appear only once`,
		terms(`<Gateway>True</Gateway>`):                          `/Terms/Gateway: "True" is not true or false`,
		terms(`<MaxLifetime>1h</MaxLifetime>`):                    `/Terms/MaxLifetime: "1h" is not a duration such as`,
		terms(`<Until>tomorrow</Until>`):                          `/Terms/Until: "tomorrow" is not a time such as`,
		terms(`<Borrower/>`):                                      `/Terms/Borrower[1]: bad distinguished name`,
		terms(`<Borrower xsi:nil="true"/>`):                       `/Terms/Borrower[1]: this element needs a value`,
		terms(`<Borrower>/CN=a</Borrower><Borrower>b</Borrower>`): `/Terms/Borrower[2]: bad distinguished name "b"`,
	} {
		got, err := received(t, ElementAddResourceToGroup, content)
		require.ErrorContains(t, err, "AddResourceToGroup"+want, content)
		require.ErrorAs(t, err, new(*DecodeError))
		assert.Zero(t, got)
	}
}

func TestBadValues(t *testing.T) {
	_, err := received(t, ElementGroupPolicy, `<Admission>Open</Admission>`)
	require.EqualError(t, err, `GroupPolicy/Admission: "Open" is not one of approval, open, invite`)
	_, err = received(t, ElementGroupPolicy, `<MinShares>2147483648</MinShares>`)
	require.ErrorContains(t, err, "not a whole number from -2147483648 to 2147483647")
	_, err = received(t, ElementGroupPolicy, `<MinShares>`+strings.Repeat("x", 5000)+`</MinShares>`)
	require.ErrorContains(t, err, `"`+strings.Repeat("x", maxQuoted)+`"`)
	_, err = received(t, ElementGetMultipleResourceProperties, ``)
	require.EqualError(t, err, "GetMultipleResourceProperties/ResourceProperty: at least one is required")
	_, err = ElementMember.Decode(ElementEvent.Encode(Event{}))
	require.EqualError(t, err, `Member: found "{urn:gridshare:v1}Event" in place of "{urn:gridshare:v1}Member"`)
	_, err = ElementMember.Decode(nil)
	require.EqualError(t, err, "Member: this element is required")
}

func TestClientsSkipOnlyWhatIsUnknown(t *testing.T) {
	got, err := ElementGroupPolicy.Decode(message(t, ElementGroupPolicy.Name, `<Novelty><a/></Novelty><MinShares>2</MinShares><o:MinShares/>`))
	require.NoError(t, err)
	assert.Equal(t, GroupPolicy{MinShares: 2}, got)
	_, err = ElementGroupPolicy.Decode(message(t, ElementGroupPolicy.Name, `<MinShares>two</MinShares>`))
	require.ErrorContains(t, err, "GroupPolicy/MinShares")
}

func TestQNamesResolveInScope(t *testing.T) {
	assert.Equal(t, ElementMember.Name, accepted(t, ElementGetResourceProperty, " g:Member\n").Name)
	got := accepted(t, ElementGetMultipleResourceProperties,
		`<ResourceProperty xmlns:g="urn:inner">g:A</ResourceProperty><ResourceProperty>B</ResourceProperty>`)
	assert.Equal(t, []xml.Name{{Space: "urn:inner", Local: "A"}, {Space: NamespaceProperties, Local: "B"}}, got.ResourceProperties)
	_, err := received(t, ElementGetResourceProperty, "gs:Member")
	require.ErrorContains(t, err, `GetResourceProperty: undeclared namespace prefix "gs"`)
}

func TestMaximumNumberKeepsZeroApartFromAbsent(t *testing.T) {
	for text, want := range map[string]*int{"": nil, "0": new(0), "+3": new(3), strings.Repeat("9", 30): new(math.MaxInt)} {
		assert.Equal(t, want, accepted(t, ElementGetMessages, `<MaximumNumber>`+text+`</MaximumNumber>`).MaximumNumber)
	}
	for _, text := range []string{"-1", "1.5", strings.Repeat("9", 30) + "x"} {
		_, err := received(t, ElementGetMessages, `<MaximumNumber>`+text+`</MaximumNumber>`)
		require.ErrorContains(t, err, "not a whole number from 0 up")
	}
}

const memberEPR = `<MemberEPR><a:Address>urn:x</a:Address></MemberEPR>`

func TestOpenContentKeepsItsNamespacesAndIsCopied(t *testing.T) {
	add := accepted(t, ElementAdd, memberEPR+`<Content><o:Kind>g:Member</o:Kind></Content>`)
	kind := add.Content[0]
	entry, err := ElementEntry.Decode(overTheWire(t, ElementEntry.Encode(Entry{Content: add.Content})))
	require.NoError(t, err)
	assert.Nil(t, kind.Parent())
	name, err := xmltree.ResolveQName(entry.Content[0], entry.Content[0].Text())
	require.NoError(t, err)
	assert.Equal(t, ElementMember.Name, name)
}

func TestOpenContentIsBounded(t *testing.T) {
	content := func(n int) string { return memberEPR + `<Content>` + strings.Repeat(`<o:a/>`, n) + `</Content>` }
	assert.Len(t, accepted(t, ElementAdd, content(maxOpenElements)).Content, maxOpenElements)
	_, err := received(t, ElementAdd, content(maxOpenElements+1))
	require.ErrorContains(t, err, "Add/Content: a request may hold at most 1000 elements")
	_, err = ElementAdd.Decode(message(t, ElementAdd.Name, content(maxOpenElements+1)))
	require.NoError(t, err, "a reply may list a whole index")
}

func TestWildcardsTakeOnlyWhatTheyAllow(t *testing.T) {
	assert.Len(t, accepted(t, ElementUnsubscribe, `<o:Why/>`).Extensions, 1)
	_, err := received(t, ElementUnsubscribe, `<Why/>`)
	require.ErrorContains(t, err, "unknown element")
	_, err = received(t, ElementNotify, `<NotificationMessage><Message/></NotificationMessage>`)
	require.EqualError(t, err, "Notify/NotificationMessage[1]/Message: exactly one element belongs here, not 0")
	_, err = received(t, ElementQueryResourcePropertiesResponse, ``)
	require.ErrorContains(t, err, "at least one element belongs here")
}

func TestExpressions(t *testing.T) {
	topic := accepted(t, ElementGetCurrentMessage, `<Topic Dialect=" `+string(DialectSimpleTopic)+` "> g:Loans </Topic>`).Topic
	name, err := topic.QName()
	require.NoError(t, err)
	assert.Equal(t, xml.Name{Space: Namespace, Local: "Loans"}, name)
	assert.Equal(t, DialectSimpleTopic, topic.Dialect)
	_, err = Expression{Text: "a|b"}.QName()
	require.ErrorContains(t, err, "not a QName")

	query := accepted(t, ElementQueryResourceProperties, `<QueryExpression Dialect="urn:other"><o:Query/></QueryExpression>`)
	assert.Equal(t, URI("urn:other"), query.QueryExpression.Dialect, "the service must see an unknown dialect")
	_, err = received(t, ElementQueryResourceProperties, `<QueryExpression Dialect="`+string(DialectXPath)+`">/*<o:b/></QueryExpression>`)
	require.ErrorContains(t, err, "only text belongs")

	sent := ElementTopicExpression.Encode(Expression{Text: "wsnt:A", Namespaces: map[string]string{"wsnt": "urn:mine"}})
	got, err := ElementTopicExpression.Decode(overTheWire(t, sent))
	require.NoError(t, err)
	assert.Equal(t, "urn:mine", got.Namespaces["wsnt"])
}

func TestDelegationMessages(t *testing.T) {
	assert.Equal(t, `<deleg:destroy xmlns:deleg="`+NamespaceDelegation+`"><delegationID>d1</delegationID></deleg:destroy>`,
		string(xmltree.Marshal(ElementDestroyDelegation.Encode(DestroyDelegation{"d1"}))))
	assert.Equal(t, PutProxy{"", "PEM"}, accepted(t, ElementPutProxy, `<delegationID xmlns=""/><proxy>PEM</proxy>`))

	const fields = `<proxyRequest xmlns="">CSR</proxyRequest><delegationID xmlns="">d1</delegationID>`
	for _, content := range []string{
		`<NewProxyReq>` + fields + `</NewProxyReq>`,
		`<NewProxyReq xmlns="">` + fields + `</NewProxyReq>`,
		`<getNewProxyReqReturn xmlns="">` + fields + `</getNewProxyReqReturn>`,
	} {
		assert.Equal(t, NewProxyReq{"CSR", "d1"}, accepted(t, ElementGetNewProxyReqResponse, content).Return)
	}
}

func TestWhatXMLCannotCarryIsReplacedInTheTree(t *testing.T) {
	el := ElementGroupPolicy.Encode(GroupPolicy{Description: "a\x00\x1b\xff\uFFFF\t\r\n😀"})
	assert.Equal(t, "a\uFFFD\uFFFD\uFFFD\uFFFD\t\r\n😀", el.SelectElement("Description").Text())
}

func TestJSON(t *testing.T) {
	text, err := json.Marshal(SharedResource{
		Resource: resource.MustParse("https://se.example/data"), Lender: gsi.MustParseDN("/CN=Alice"), Since: noon,
		Terms: Terms{MaxLifetime: Duration(90 * time.Minute), Borrowers: []gsi.DN{gsi.MustParseDN("/CN=Bob")}},
	})
	require.NoError(t, err)
	assert.JSONEq(t, `{"resource": "https://se.example/data", "lender": "/CN=Alice", "since": "2030-01-31T12:00:00Z",
		"terms": {"max_lifetime": "PT1H30M", "borrowers": ["/CN=Bob"]}, "verified": false, "available": false}`, string(text))
}
