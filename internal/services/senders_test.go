package services_test

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"crypto/tls"
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const xsi = `xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"`

func compressed(text string, newWriter func(io.Writer) io.WriteCloser) string {
	var out bytes.Buffer
	w := newWriter(&out)
	_, _ = io.WriteString(w, text)
	w.Close()
	return out.String()
}

func gzipped(text string) string {
	return compressed(text, func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) })
}

func inUTF16(text string) string {
	encoded, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune("\uFEFF"+text)))
	return string(encoded)
}

// exchange posts bytes to the factory in a version of HTTP, and returns the final status and body.
func exchange(t *testing.T, bed *testbed.Bed, user *testbed.User, version, headers, body string) (int, string) {
	t.Helper()
	config := bed.CA.Trust.ClientTLS(user.Credential, "localhost", bed.Clock.Now)
	config.NextProtos = []string{strings.ToLower(version)}
	conn, err := (&tls.Dialer{Config: config}).DialContext(t.Context(), "tcp", strings.TrimPrefix(bed.URL, "https://"))
	require.NoError(t, err)
	defer conn.Close()
	if version != "HTTP/1.0" {
		headers += "\nHost: localhost"
	}
	if !strings.Contains(headers, "chunked") {
		headers += fmt.Sprint("\nContent-Length: ", len(body))
	}
	_, err = fmt.Fprintf(conn, "POST /wsrf/services/GroupManagerService %s\r\n%s\r\n\r\n", version, strings.ReplaceAll(headers, "\n", "\r\n"))
	require.NoError(t, err)
	replies := bufio.NewReader(conn)
	read := func() (int, string) {
		response, err := http.ReadResponse(replies, nil)
		require.NoError(t, err)
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(text)
	}
	if strings.Contains(headers, "Expect") {
		status, _ := read()
		require.Equal(t, http.StatusContinue, status)
	}
	_, err = io.WriteString(conn, body)
	require.NoError(t, err)
	return read()
}

func TestEveryWayOfSendingThatToolkitsUse(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, who := bed.User("Alice"), envelope("", "<WhoAmI/>")
	const (
		plain = "Content-Type: text/xml"
		mtom  = `Content-Type: multipart/related; type="application/xop+xml"; boundary=B; start="<root>"; start-info="text/xml"`
	)
	part := func(charset, text string) string {
		return "--B\r\nContent-ID: <root>\r\nContent-Type: application/xop+xml; charset=" + charset + "\r\n\r\n" + text + "\r\n"
	}
	status, reply := exchange(t, bed, alice, "HTTP/1.0", plain, who)
	assert.Equal(t, http.StatusOK, status)
	assert.True(t, strings.HasPrefix(reply, "<?xml "), reply)

	for name, c := range map[string]struct {
		headers, body string
		status        int
		says          string
	}{
		"chunks":        {headers: plain + "\nTransfer-Encoding: chunked", body: fmt.Sprintf("1;a=b\r\n<\r\n%x\r\n%s\r\n0\r\n\r\n", len(who)-1, who[1:])},
		"Expect":        {headers: plain + "\nExpect: 100-continue", body: who},
		"other headers": {headers: plain + ";charset=\"UTF-8\"\nSOAPAction: \"\"\nCookie: a=b\nAccept-Encoding: gzip", body: who},
		"gzip":          {headers: plain + "\nContent-Encoding: GZIP", body: gzipped(who)},
		"deflate": {headers: plain + "\nContent-Encoding: deflate",
			body: compressed(who, func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) })},
		"bare deflate": {headers: plain + "\nContent-Encoding: deflate",
			body: compressed(who, func(w io.Writer) io.WriteCloser { bare, _ := flate.NewWriter(w, 1); return bare })},
		"MTOM":              {headers: mtom, body: part("utf-8", who) + "--B--"},
		"all at once":       {headers: mtom + "\nContent-Encoding: gzip", body: gzipped(part("utf-16", inUTF16(who)) + "--B--\r\n")},
		"UTF-16":            {headers: plain + "; charset=utf-16", body: inUTF16(`<?xml version="1.0" encoding="UTF-8"?>` + who)},
		"a wrong encoding":  {headers: plain + "; charset=utf-8", body: `<?xml version="1.0" encoding="UTF-16" standalone="yes"?>` + who},
		"a byte order mark": {headers: plain, body: "\uFEFF" + who},
		"a type":            {headers: plain, body: envelope("", `<WhoAmI `+xsi+` xsi:type="WhoAmIType" xsi:nil="0"><!-- --></WhoAmI>`)},
		"nil for nothing":   {headers: plain, body: envelope("", `<WhoAmI `+xsi+` xsi:nil="true"/>`)},
		"a claim":           {headers: plain, body: envelope(`<Claim xmlns="http://ws-i.org/schemas/conformanceClaim/" s:mustUnderstand="0"/>`, "<WhoAmI/>")},

		"nil for a name":  {plain, envelope("", `<CreateGroup `+xsi+` xsi:nil="true"/>`), 500, "Name: this element is required"},
		"gzip of much":    {plain + "\nContent-Encoding: gzip", gzipped(who + strings.Repeat(" ", 1<<20)), 413, "RequestTooLarge"},
		"gzip cut short":  {plain + "\nContent-Encoding: gzip", gzipped(who)[:40], 500, "not the gzip"},
		"gzip that isn't": {plain + "\nContent-Encoding: gzip", who, 500, "not the gzip"},
		"another coding":  {plain + "\nContent-Encoding: br", who, 415, "use gzip"},
		"an attachment":   {mtom, part("utf-8", who) + part("utf-8", "data") + "--B--", 500, "no operation takes an attachment"},
		"MIME cut short":  {mtom, part("utf-8", who), 500, "bad MIME"},
		"a form":          {"Content-Type: multipart/form-data; boundary=B", part("utf-8", who) + "--B--", 415, "not text/xml"},
	} {
		t.Run(name, func(t *testing.T) {
			if c.status == 0 {
				c.status, c.says = http.StatusOK, "WhoAmIResponse"
			}
			status, reply := exchange(t, bed, alice, "HTTP/1.1", c.headers, c.body)
			assert.Equal(t, c.status, status)
			assert.Contains(t, reply, c.says)
		})
	}
}

func TestAFaultAboutAHeaderHasItsDetailInAHeader(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, manager := bed.User("Alice"), bed.Service(stubs.PortTypeGroupManager).Address
	wsa := func(name, text string) string {
		return fmt.Sprintf("<%s xmlns=%q>%s</%[1]s>", name, soap.AddressingNamespace, text)
	}
	for _, c := range []struct{ header, body, code string }{
		{`<New s:mustUnderstand="1"/>`, "<WhoAmI/>", "MustUnderstand"},
		{`<New s:mustUnderstand="yes"/>`, "<WhoAmI/>", "Client"},
		{"<GroupKey>g</GroupKey>", "<WhoAmI/>", "Client"},
		{wsa("To", "urn:a") + wsa("To", "urn:b"), "<WhoAmI/>", "InvalidAddressingHeader"},
		{wsa("Action", "urn:nothing"), "<WhoAmI/>", "ActionNotSupported"},
		{wsa("Action", "urn:nothing"), "<Nothing/>", "ActionNotSupported"},
	} {
		reply, err := post(t, alice, manager, "", envelope(c.header, c.body))
		require.Error(t, err, c.header)
		assert.Nil(t, reply.FindElement("Body/Fault/detail"), c.header)
		assert.Regexp(t, ":"+c.code+"$", reply.FindElement("Body/Fault/faultcode").Text())
	}

	for _, version := range []soap.Version{soap.V11, soap.V12} {
		client := soap.Client{HTTP: alice.HTTP, Version: version, Security: security(bed, alice.Credential)}
		_, err := client.Call(t.Context(), soap.Endpoint{Address: string(manager)}, "urn:nothing", stubs.ElementWhoAmI.Encode(stubs.WhoAmI{}))
		var fault *soap.Fault
		require.ErrorAs(t, err, &fault)
		assert.Equal(t, []xml.Name{{Space: soap.AddressingNamespace, Local: "ActionNotSupported"}}, fault.Subcodes)
		assert.Equal(t, soap.AddressingNamespace+"/fault", fault.Action)
		require.Len(t, fault.Detail, 2)
		assert.Equal(t, "urn:nothing", fault.Detail[0].SelectElement("Action").Text())
		typed, err := stubs.DecodeFault(fault.Detail[1])
		require.NoError(t, err)
		testbed.Refused(t, typed, refusal.UnknownOperation)
	}
}

func TestAPropertyCanBeNamedWithoutAPrefix(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	const rp = `xmlns:rp="` + stubs.NamespaceProperties + `"`
	const padded = " CurrentTime "
	for name, want := range map[string]string{
		"Member": "Member", padded: "CurrentTime", "{urn:gridshare:v1}GroupPolicy": "GroupPolicy",
		"Nothing": "", "{urn:other}Member": "", "rp:Member": "", "{urn:gridshare:v1": "", "{urn:gridshare:v1}rp:Member": "",
	} {
		for _, request := range []string{
			`<rp:GetResourceProperty ` + rp + `>%s</rp:GetResourceProperty>`,
			`<GetMultipleResourceProperties xmlns="` + stubs.NamespaceProperties + `" ` + rp + `>` +
				`<ResourceProperty>%s</ResourceProperty></GetMultipleResourceProperties>`,
		} {
			reply, err := post(t, s.bob, s.group, "", envelope("", fmt.Sprintf(request, name)))
			if want == "" {
				require.Error(t, err, name)
			} else if assert.NoError(t, err, name) {
				assert.Equal(t, want, reply.FindElement("Body/*/*").Tag)
			}
		}
	}
}

func TestTheIndexKeepsTheAttributesOfContent(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, index := bed.User("Alice"), bed.Service(stubs.PortTypeIndex).Address
	for _, prefix := range []string{"a", "wsrf-sg"} { // the second is the server's own prefix for Content
		reply, err := post(t, alice, index, "", envelope("", fmt.Sprintf(`<sg:Add xmlns:sg=%q xmlns:%s="urn:mds" %s>
			<sg:MemberEPR><Address xmlns=%q>https://ce.example/jobs</Address></sg:MemberEPR>
			<sg:Content xsi:type="%[2]s:Aggregator" %[2]s:site="&lt;east"><%[2]s:Config/></sg:Content></sg:Add>`,
			stubs.NamespaceServiceGroup, prefix, xsi, soap.AddressingNamespace)))
		require.NoError(t, err)
		entry := stubs.NewIndexEntryClient(alice, stubs.EndpointReference{Address: stubs.URI(reply.FindElement(".//Address").Text())})
		own, err := entry.GetResourceProperty(t.Context(), &stubs.GetResourceProperty{Name: stubs.ElementContent.Name})
		require.NoError(t, err)
		listed, err := alice.Index().QueryResourceProperties(t.Context(), xpathQuery("(//*[local-name()='Content'])[last()]"))
		require.NoError(t, err)
		for _, content := range append(own.Any, listed.Any...) {
			assert.Equal(t, stubs.ElementContent.Name, xmltree.Name(content))
			site, _ := xmltree.Attr(content, xml.Name{Space: "urn:mds", Local: "site"})
			assert.Equal(t, "<east", site)
			kind, err := xmltree.ResolveQName(content, content.SelectAttrValue("xsi:type", ""))
			require.NoError(t, err)
			assert.Equal(t, xml.Name{Space: "urn:mds", Local: "Aggregator"}, kind)
			assert.NotNil(t, xmltree.Child(content, xml.Name{Space: "urn:mds", Local: "Config"}))
		}
	}
}
