package soap_test

import (
	"encoding/xml"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

var versions = []soap.Version{soap.V11, soap.V12}

var mediaType = map[soap.Version]string{soap.V11: "text/xml", soap.V12: "application/soap+xml"}

func app(local string) xml.Name { return xml.Name{Space: "urn:app", Local: local} }
func wsa(local string) xml.Name { return xml.Name{Space: soap.AddressingNamespace, Local: local} }

func element(local, text string) *etree.Element {
	el := etree.NewElement(local)
	el.CreateAttr("xmlns", "urn:app")
	el.SetText(text)
	return el
}

// wrap binds the prefixes s, a (WS-Addressing) and x (the application).
func wrap(v soap.Version, content string) string {
	return `<s:Envelope xmlns:s="` + v.Namespace() + `" xmlns:a="` + soap.AddressingNamespace + `" xmlns:x="urn:app">` + content + `</s:Envelope>`
}

func envelope(v soap.Version, headers string) string {
	return wrap(v, "\n<s:Header>"+headers+"</s:Header>\n<s:Body> <x:Ping>hello</x:Ping> </s:Body>\n")
}

func post(contentType, body string) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	r.Header.Set("Content-Type", contentType)
	return r
}

func read(v soap.Version, document string) (*soap.Request, error) {
	return soaptest.ReadRequest(post(mediaType[v], document), xmltree.DefaultLimits, app("Known"))
}

// written is a response as the caller sees it.
type written struct {
	*httptest.ResponseRecorder
	header, payload *etree.Element
}

func write(t *testing.T, response *soap.Response) written {
	t.Helper()
	w := written{ResponseRecorder: httptest.NewRecorder()}
	require.NoError(t, response.Write(w))
	soaptest.Validate(t, w.Body.Bytes())
	root, err := xmltree.Parse(w.Body.Bytes(), xmltree.DefaultLimits)
	require.NoError(t, err)
	assert.Equal(t, response.Version.Namespace(), root.NamespaceURI())
	assert.Equal(t, mediaType[response.Version]+"; charset=utf-8", w.Header().Get("Content-Type"))
	w.header, w.payload = root.SelectElement("Header"), root.FindElement("Body/*")
	return w
}

func refuse(t *testing.T, request *soap.Request, err error) written {
	t.Helper()
	var refusal *soap.RequestError
	require.ErrorAs(t, err, &refusal)
	return write(t, request.Fault(refusal.Fault()))
}

// codes returns a fault's code and subcodes.
func (w written) codes(t *testing.T) []xml.Name {
	t.Helper()
	var names []xml.Name
	for _, el := range append(w.payload.FindElements("faultcode"), w.payload.FindElements(".//Value")...) {
		name, err := xmltree.ResolveQName(el, el.Text())
		require.NoError(t, err)
		names = append(names, name)
	}
	return names
}

func qnames(t *testing.T, elements []*etree.Element) []xml.Name {
	t.Helper()
	var names []xml.Name
	for _, el := range elements {
		name, err := xmltree.ResolveQName(el, el.SelectAttrValue("qname", ""))
		require.NoError(t, err)
		names = append(names, name)
	}
	return names
}

func eachVersion(t *testing.T, test func(*testing.T, soap.Version)) {
	for _, v := range versions {
		t.Run(v.String(), func(t *testing.T) { test(t, v) })
	}
}

func TestPlainRequestAndReply(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		request, err := read(v, `<Envelope xmlns="`+v.Namespace()+`"><Body><Ping xmlns="urn:app"/></Body></Envelope>`)
		require.NoError(t, err)
		assert.Equal(t, v, request.Version)
		assert.Equal(t, app("Ping"), xmltree.Name(request.Payload))

		w := write(t, request.Reply("urn:app:Pong", element("Pong", "a\r\nb")))
		assert.Equal(t, http.StatusOK, w.Code)
		assert.Nil(t, w.header, "no addressing unless the caller used it")
		assert.Equal(t, "a\r\nb", w.payload.Text())
	})
}

func TestTheEnvelopeOutranksTheMediaType(t *testing.T) {
	request, err := soaptest.ReadRequest(post(`Text/XML; Charset="ISO-8859-1"`, wrap(soap.V12, "<s:Body><x:Ping>Jos\xe9</x:Ping></s:Body>")), xmltree.DefaultLimits)
	require.NoError(t, err)
	assert.Equal(t, soap.V12, request.Version)
	assert.Equal(t, "José", request.Payload.Text())
}

func TestSOAPAction(t *testing.T) {
	for _, c := range []struct{ contentType, header, want string }{
		{"text/xml", `"urn:do"`, "urn:do"},
		{"text/xml", `urn:do`, "urn:do"},
		{"text/xml", `""`, ""},
		{"application/xml", "", ""},
		{`application/soap+xml; action="urn:do"`, "", "urn:do"},
		{`application/soap+xml`, `"urn:do"`, "urn:do"},
	} {
		r := post(c.contentType, envelope(soap.V11, "<a:Action>urn:do</a:Action>"))
		r.Header.Set("SOAPAction", c.header)
		request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
		require.NoError(t, err)
		assert.Equal(t, c.want, request.SOAPAction)
	}
}

func TestHTTPRefusals(t *testing.T) {
	broken := errors.New("connection reset")
	tooLarge := strings.Repeat(" ", xmltree.DefaultLimits.Bytes+1)
	for name, c := range map[string]struct {
		change func(*http.Request)
		cause  error
		status int
	}{
		"GET":            {func(r *http.Request) { r.Method = http.MethodGet }, soap.ErrMethod, 405},
		"browser form":   {func(r *http.Request) { r.Header.Set("Content-Type", "text/plain") }, soap.ErrMediaType, 415},
		"no type":        {func(r *http.Request) { r.Header.Del("Content-Type") }, soap.ErrMediaType, 415},
		"bare action":    {func(r *http.Request) { r.Header.Set("Content-Type", "application/soap+xml; action=urn:do") }, soap.ErrMediaType, 415},
		"compressed":     {func(r *http.Request) { r.Header.Set("Content-Encoding", "br") }, soap.ErrMediaType, 415},
		"announced size": {func(r *http.Request) { r.ContentLength, r.Body = 1<<40, nil }, xmltree.ErrTooLarge, 413},
		"chunked size":   {func(r *http.Request) { r.ContentLength, r.Body = -1, post("", tooLarge).Body }, xmltree.ErrTooLarge, 413},
		"broken stream": {func(r *http.Request) {
			r.Body = httptest.NewRequest(http.MethodPost, "/", iotest.ErrReader(broken)).Body
		}, broken, 500},
	} {
		t.Run(name, func(t *testing.T) {
			r := post("text/xml", envelope(soap.V11, ""))
			c.change(r)
			request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
			require.ErrorIs(t, err, c.cause)
			w := refuse(t, request, err)
			assert.Equal(t, c.status, w.Code)
			assert.Equal(t, c.status == http.StatusMethodNotAllowed, w.Header().Get("Allow") == http.MethodPost)
		})
	}
}

func badEnvelopes(v soap.Version) map[string]struct {
	document string
	cause    error
} {
	const body = "<s:Body><x:Ping/></s:Body>"
	return map[string]struct {
		document string
		cause    error
	}{
		"not XML":          {"hello", xmltree.ErrMalformed},
		"DTD":              {"<!DOCTYPE a>" + wrap(v, body), xmltree.ErrDTD},
		"no body":          {wrap(v, "<s:Header/>"), soap.ErrEnvelope},
		"foreign body":     {wrap(v, "<x:Body><x:Ping/></x:Body>"), soap.ErrEnvelope},
		"two bodies":       {wrap(v, body+body), soap.ErrEnvelope},
		"two headers":      {wrap(v, "<s:Header/><s:Header/>"+body), soap.ErrEnvelope},
		"header last":      {wrap(v, body+"<s:Header/>"), soap.ErrEnvelope},
		"empty body":       {wrap(v, "<s:Body/>"), soap.ErrEnvelope},
		"two payloads":     {wrap(v, "<s:Body><x:Ping/><x:Ping/></s:Body>"), soap.ErrEnvelope},
		"text in the body": {wrap(v, "<s:Body><x:Ping/>text</s:Body>"), soap.ErrEnvelope},
		"bad flag":         {envelope(v, `<x:Known s:mustUnderstand="yes"/>`), soap.ErrEnvelope},
		"repeated block":   {envelope(v, `<x:Known/><Known xmlns="urn:app"/>`), soap.ErrEnvelope},
		"too many blocks":  {envelope(v, strings.Repeat("<x:Other/>", soap.MaxHeaders+1)), xmltree.ErrLimit},
	}
}

func TestBadEnvelopes(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		for name, c := range badEnvelopes(v) {
			t.Run(name, func(t *testing.T) {
				request, err := read(v, c.document)
				require.ErrorIs(t, err, c.cause)
				w := refuse(t, request, err)
				assert.Equal(t, map[soap.Version]int{soap.V11: 500, soap.V12: 400}[v], w.Code)
				code := map[soap.Version]string{soap.V11: "Client", soap.V12: "Sender"}[v]
				assert.Equal(t, []xml.Name{{Space: v.Namespace(), Local: code}}, w.codes(t))
			})
		}
		_, err := read(v, envelope(v, strings.Repeat("<x:Other/>", soap.MaxHeaders)))
		require.NoError(t, err)
	})
}

func TestVersionMismatch(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		request, err := read(v, `<Envelope xmlns="http://www.w3.org/2001/12/soap-envelope"><Body/></Envelope>`)
		require.ErrorIs(t, err, soap.ErrVersionMismatch)
		w := refuse(t, request, err)
		assert.Equal(t, http.StatusInternalServerError, w.Code)
		assert.Equal(t, []xml.Name{{Space: v.Namespace(), Local: "VersionMismatch"}}, w.codes(t))
		assert.Equal(t, []xml.Name{{Space: soap.V12.Namespace(), Local: "Envelope"}, {Space: soap.V11.Namespace(), Local: "Envelope"}},
			qnames(t, w.header.FindElements("Upgrade/SupportedEnvelope")))
	})
}

func TestMustUnderstand(t *testing.T) {
	role := soap.V12.Namespace() + "/role/"
	for _, c := range []struct {
		version soap.Version
		block   string
		refused bool
	}{
		{soap.V11, `<x:New s:mustUnderstand="1"/>`, true},
		{soap.V11, `<x:New s:mustUnderstand="1" s:actor="http://schemas.xmlsoap.org/soap/actor/next"/>`, true},
		{soap.V11, `<x:New s:mustUnderstand="1" s:role="urn:other"/>`, true},
		{soap.V11, `<x:New s:mustUnderstand="1" a:IsReferenceParameter="true"/>`, true},
		{soap.V11, `<x:New s:mustUnderstand="1" s:actor="urn:other"/>`, false},
		{soap.V11, `<x:New s:mustUnderstand="0"/>`, false},
		{soap.V11, `<x:New mustUnderstand="1"/>`, false},
		{soap.V11, `<x:Known s:mustUnderstand="1"/><a:To s:mustUnderstand="1">urn:to</a:To>`, false},
		{soap.V12, `<x:New s:mustUnderstand=" true "/>`, true},
		{soap.V12, `<x:New s:mustUnderstand="1" s:role="` + role + `next"/>`, true},
		{soap.V12, `<x:New s:mustUnderstand="1" s:role="` + role + `ultimateReceiver"/>`, true},
		{soap.V12, `<x:New s:mustUnderstand="1" s:role="` + role + `none"/>`, false},
		{soap.V12, `<x:New s:mustUnderstand="false"/>`, false},
	} {
		request, err := read(c.version, envelope(c.version, c.block+"<a:MessageID>urn:id</a:MessageID>"))
		if !c.refused {
			require.NoError(t, err, c.block)
			continue
		}
		require.ErrorIs(t, err, soap.ErrMustUnderstand, c.block)
		w := refuse(t, request, err)
		assert.Equal(t, http.StatusInternalServerError, w.Code)
		assert.Equal(t, []xml.Name{{Space: c.version.Namespace(), Local: "MustUnderstand"}}, w.codes(t))
		assert.Equal(t, "urn:id", xmltree.Value(xmltree.Child(w.header, wsa("RelatesTo"))))
		if c.version == soap.V12 {
			assert.Equal(t, []xml.Name{app("New")}, qnames(t, w.header.SelectElements("NotUnderstood")))
		}
	}
}

func TestOnlyKnownBlocksCount(t *testing.T) {
	request, err := read(soap.V11, envelope(soap.V11,
		`<x:Known s:actor="urn:other">theirs</x:Known><x:Known>ours</x:Known><x:Other/><a:To s:actor="urn:other">urn:to</a:To>`))
	require.NoError(t, err)
	require.Len(t, request.Blocks, 1)
	assert.Equal(t, "ours", request.Block(app("Known")).Text())
	assert.Nil(t, request.Block(app("Other")))
	assert.Empty(t, request.To)
}
