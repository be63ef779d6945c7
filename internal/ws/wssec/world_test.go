package wssec

import (
	"bytes"
	"crypto"
	"encoding/xml"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const address = "https://grid.example/service"

var (
	noon    = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	keyName = xml.Name{Space: "urn:app", Local: "Key"}
)

type world struct {
	ca          *toypki.CA
	alice, host *gsi.Credential // Alice's is a proxy
}

func newWorld(t testing.TB) world {
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	return world{ca: ca, alice: ca.Proxy(ca.User("Alice")), host: ca.Host()}
}

func parse(t testing.TB, text string) *etree.Element {
	t.Helper()
	root, err := xmltree.Parse([]byte(text), xmltree.DefaultLimits)
	require.NoError(t, err)
	return root
}

func receive(document []byte) (*soap.Request, error) {
	r := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(document))
	r.Header.Set("Content-Type", "text/xml")
	return soaptest.ReadRequest(r, xmltree.DefaultLimits, Header, keyName)
}

// resend returns an envelope as its receiver sees it.
func resend(t testing.TB, envelope *etree.Element) *soap.Request {
	t.Helper()
	request, err := receive(xmltree.Marshal(envelope))
	require.NoError(t, err)
	return request
}

// capture is a transport that keeps the request and goes nowhere.
type capture struct{ body []byte }

func (c *capture) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	c.body, err = io.ReadAll(r.Body)
	return &http.Response{StatusCode: http.StatusAccepted, Body: http.NoBody}, err
}

const ping = `<x:Ping xmlns:x="urn:app" xmlns:q="urn:query">q:Name&#13;
	José</x:Ping>`

// signedRequest returns what the client sends at noon: a payload, with a reference parameter.
func signedRequest(t testing.TB, version soap.Version, credential *gsi.Credential, payload string) *soap.Request {
	t.Helper()
	var wire capture
	client := soap.Client{
		HTTP: &http.Client{Transport: &wire}, Version: version,
		Security: Client{Credential: credential, Now: func() time.Time { return noon }},
	}
	to := soap.Endpoint{Address: address, ReferenceParameters: []*etree.Element{parse(t, `<Key xmlns="urn:app">42</Key>`)}}
	require.NoError(t, client.Send(t.Context(), to, "urn:do", parse(t, payload)))
	request, err := receive(wire.body)
	require.NoError(t, err)
	return request
}

// doc is a signed envelope to be changed.
type doc struct {
	t *testing.T
	*etree.Element
}

func (d doc) find(tag string) *etree.Element {
	el := d.FindElement(".//" + tag)
	require.NotNil(d.t, el, tag)
	return el
}

func (d doc) id(tag string) string { return d.find(tag).SelectAttrValue("wsu:Id", "") }

func (d doc) referenceTo(tag string) *etree.Element {
	return d.find("ds:Reference[@URI='#" + d.id(tag) + "']")
}

func (d doc) add(parent, child string) *etree.Element {
	el := parse(d.t, child)
	d.find(parent).AddChild(el)
	return el
}

func (d doc) set(tag, key, value string) { d.find(tag).CreateAttr(key, value) }

// hide moves an element into a header block that nobody reads, and returns it.
func (d doc) hide(tag string) *etree.Element {
	el := d.find(tag)
	hidden := xmltree.Detach(el)
	el.Remove()
	d.add("Header", `<Wrapper xmlns="urn:app"/>`).AddChild(hidden)
	return hidden
}

// resign makes the digests and the signature value right again, as the signer could.
func (d doc) resign(signer crypto.Signer) {
	for _, reference := range d.FindElements(".//ds:Reference") {
		target := d.FindElement(".//*[@wsu:Id='" + attr(reference, "URI")[1:] + "']")
		sum, err := digest(crypto.SHA256, target, attr(reference.FindElement(".//InclusiveNamespaces").NotNil(), "PrefixList"))
		require.NoError(d.t, err)
		reference.SelectElement("DigestValue").SetText(encodeBase64(sum))
	}
	sum, err := digest(crypto.SHA256, d.find("SignedInfo"), "")
	require.NoError(d.t, err)
	value, err := signSHA256(signer, sum)
	require.NoError(d.t, err)
	d.find("SignatureValue").SetText(encodeBase64(value))
}

func (d doc) setToken(credential *gsi.Credential) {
	valueType, der, err := encodeToken(credential.Chain)
	require.NoError(d.t, err)
	d.set("BinarySecurityToken", "ValueType", valueType)
	d.find("BinarySecurityToken").SetText(encodeBase64(der))
}

func (d doc) verify(now time.Time) (*Signature, error) {
	return Verify(&resend(d.t, d.Element).Message, now)
}

func newDoc(t *testing.T, credential *gsi.Credential) doc {
	return doc{t, signedRequest(t, soap.V11, credential, ping).Envelope}
}
