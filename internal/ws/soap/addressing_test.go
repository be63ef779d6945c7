package soap_test

import (
	"encoding/xml"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func returnAddress(tag, parameters string) string {
	return "<a:" + tag + "><a:Address>" + soap.Anonymous + "</a:Address><a:ReferenceParameters>" + parameters + "</a:ReferenceParameters></a:" + tag + ">"
}

var allAddressing = `<a:Action>urn:do</a:Action><a:MessageID> urn:id </a:MessageID><a:To>
	https://grid.example/service
	</a:To><a:RelatesTo>urn:earlier</a:RelatesTo><a:RelatesTo RelationshipType="urn:kind">urn:other</a:RelatesTo>
	<a:From><a:Address>urn:me</a:Address></a:From>
	<x:Key a:IsReferenceParameter="1">42</x:Key><x:Plain a:IsReferenceParameter="false"/>` +
	returnAddress("ReplyTo", `<x:Ticket xmlns:wsa="urn:taken" a:IsReferenceParameter="0">reply</x:Ticket>`) +
	returnAddress("FaultTo", "<x:Ticket>fault</x:Ticket>")

func TestAddressing(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		request, err := read(v, envelope(v, allAddressing))
		require.NoError(t, err)
		assert.Equal(t, []string{"urn:do", "urn:id", "https://grid.example/service", "urn:earlier"},
			[]string{request.Action, request.MessageID, request.To, request.RelatesTo})
		require.Len(t, request.ReferenceParameters, 1)
		assert.Equal(t, "42", request.ReferenceParameters[0].Text())

		for ticket, c := range map[string]struct {
			response *soap.Response
			action   string
		}{
			"reply": {request.Reply("urn:done", element("Pong", "")), "urn:done"},
			"fault": {request.Fault(&soap.Fault{Action: "urn:failed"}), "urn:failed"},
		} {
			header := write(t, c.response).header
			assert.Equal(t, c.action, xmltree.Value(xmltree.Child(header, wsa("Action"))))
			assert.Equal(t, "urn:id", xmltree.Value(xmltree.Child(header, wsa("RelatesTo"))))
			assert.Regexp(t, `^urn:uuid:[0-9a-f-]{36}$`, xmltree.Value(xmltree.Child(header, wsa("MessageID"))))
			echoed := xmltree.Child(header, app("Ticket"))
			assert.Equal(t, ticket, xmltree.Value(echoed))
			mark, _ := xmltree.Attr(echoed, wsa("IsReferenceParameter"))
			assert.Equal(t, "true", mark)
		}
	})
}

func TestAnEmptyActionIsNone(t *testing.T) {
	request, err := read(soap.V11, envelope(soap.V11, "<a:Action></a:Action><a:To>urn:to</a:To>"))
	require.NoError(t, err)
	assert.Empty(t, request.Action)
}

func TestFaultsFollowReplyTo(t *testing.T) {
	request, err := read(soap.V11, envelope(soap.V11, returnAddress("ReplyTo", strings.Repeat("<x:Ticket/>", soap.MaxReplyParameters))))
	require.NoError(t, err)
	header := write(t, request.Fault(&soap.Fault{})).header
	assert.Len(t, xmltree.Children(header, app("Ticket")), soap.MaxReplyParameters)
	assert.Equal(t, soap.AddressingNamespace+"/soap/fault", xmltree.Value(xmltree.Child(header, wsa("Action"))))
	assert.Nil(t, xmltree.Child(header, wsa("RelatesTo")), "the request had no MessageID")
}

var badAddressing = map[string]struct{ headers, subcode string }{
	"two actions":        {"<a:Action>urn:do</a:Action><a:Action>urn:do</a:Action>", "InvalidCardinality"},
	"two targets":        {"<a:To>urn:a</a:To><a:To>urn:b</a:To>", "InvalidCardinality"},
	"two relations":      {"<a:RelatesTo>urn:a</a:RelatesTo><a:RelatesTo>urn:b</a:RelatesTo>", "InvalidCardinality"},
	"empty target":       {"<a:To/>", ""},
	"target with markup": {"<a:To>urn:a<x:b/>c</a:To>", ""},
	"another action":     {"<a:Action>urn:other</a:Action>", "ActionMismatch"},
	"reply elsewhere":    {"<a:ReplyTo><a:Address>https://other.example/</a:Address></a:ReplyTo>", "OnlyAnonymousAddressSupported"},
	"fault elsewhere":    {"<a:FaultTo><a:Address>https://other.example/</a:Address></a:FaultTo>", "OnlyAnonymousAddressSupported"},
	"no address":         {"<a:ReplyTo/>", "MissingAddressInEPR"},
	"smuggled target":    {returnAddress("ReplyTo", "<a:To>urn:victim</a:To>"), "InvalidEPR"},
	"many parameters":    {returnAddress("ReplyTo", strings.Repeat("<x:Ticket/>", soap.MaxReplyParameters+1)), "InvalidEPR"},
}

func TestBadAddressing(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		for name, c := range badAddressing {
			t.Run(name, func(t *testing.T) {
				r := post(mediaType[v], envelope(v, c.headers+"<a:MessageID>urn:id</a:MessageID>"))
				r.Header.Set("SOAPAction", "urn:do")
				request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
				require.ErrorIs(t, err, soap.ErrAddressing)

				want := []xml.Name{wsa("InvalidAddressingHeader")}
				if v == soap.V12 {
					want = append([]xml.Name{{Space: v.Namespace(), Local: "Sender"}}, want...)
					if c.subcode != "" {
						want = append(want, wsa(c.subcode))
					}
				}
				w := refuse(t, request, err)
				assert.Equal(t, want, w.codes(t))
				assert.Equal(t, soap.AddressingNamespace+"/fault", xmltree.Value(xmltree.Child(w.header, wsa("Action"))))
				assert.Equal(t, "urn:id", xmltree.Value(xmltree.Child(w.header, wsa("RelatesTo"))))
				assert.Nil(t, xmltree.Child(w.header, wsa("To")))
			})
		}
	})
}
