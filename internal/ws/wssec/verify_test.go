package wssec

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestSignAndVerify(t *testing.T) {
	w := newWorld(t)
	for _, version := range []soap.Version{soap.V11, soap.V12} {
		for _, credential := range []*gsi.Credential{w.alice, w.host, w.ca.User("Bob", toypki.WithKey(toypki.ECKey()))} {
			request := signedRequest(t, version, credential, ping)
			soaptest.Validate(t, xmltree.Marshal(request.Envelope))
			assert.True(t, Signed(&request.Message))

			signature, err := Verify(&request.Message, noon)
			require.NoError(t, err)
			assert.True(t, slices.EqualFunc(credential.Chain, signature.Chain, (*x509.Certificate).Equal))
			assert.Equal(t, address, signature.To)
			assert.Equal(t, noon.Add(15*time.Minute), signature.RememberUntil)
			assert.Equal(t, "q:Name\r\n\tJosé", request.Payload.Text())
		}
	}
}

const wsaDeclaration = ` xmlns:a="` + soap.AddressingNamespace + `"`

// What someone who carries the message might do to it.
func TestChangedMessages(t *testing.T) {
	w := newWorld(t)
	borrowedKey := w.ca.Proxy(w.ca.User("Bob"), toypki.WithKey(w.alice.Key))
	for name, c := range map[string]struct {
		change func(doc)
		cause  error
		says   string
	}{
		"payload":                     {func(d doc) { d.find("Ping").SetText("other") }, ErrBadSignature, "Body was changed"},
		"prefix used in text":         {func(d doc) { d.set("Ping", "xmlns:q", "urn:other") }, ErrBadSignature, "Body was changed"},
		"target":                      {func(d doc) { d.find("To").SetText(address + "/2") }, ErrBadSignature, "To was changed"},
		"reference parameter":         {func(d doc) { d.find("Key").SetText("43") }, ErrBadSignature, "Key was changed"},
		"expiry":                      {func(d doc) { d.find("Expires").SetText("2030-01-31T12:09:00Z") }, ErrBadSignature, "Timestamp was changed"},
		"same key, Bob's":             {func(d doc) { d.setToken(borrowedKey) }, ErrBadSignature, "BinarySecurityToken was changed"},
		"another key":                 {func(d doc) { d.setToken(w.host) }, ErrBadSignature, "another key"},
		"dropped reference":           {func(d doc) { d.referenceTo("Key").Remove(); d.find("Key").Remove() }, ErrBadSignature, "SignedInfo was changed"},
		"no signature value":          {func(d doc) { d.find("SignatureValue").SetText("") }, ErrBadSignature, "SignedInfo"},
		"parameter for another actor": {func(d doc) { d.set("Key", "soap:actor", "urn:other") }, ErrBadSignature, "Key was changed"},

		"added parameter": {func(d doc) {
			d.add("Header", `<Group xmlns="urn:app" a:IsReferenceParameter="true"`+wsaDeclaration+`/>`)
		}, ErrCoverage, `Group" must be signed`},
		"added addressing": {func(d doc) {
			d.add("Header", `<a:ReplyTo`+wsaDeclaration+`><a:Address>`+soap.Anonymous+`</a:Address></a:ReplyTo>`)
		}, ErrCoverage, `ReplyTo" must be signed`},
		"hidden parameter": {func(d doc) { d.hide("Key") }, ErrCoverage, "Key is out of place"},
		"hidden target": {func(d doc) {
			d.hide("To")
			d.add("Header", `<a:To`+wsaDeclaration+`>urn:other</a:To>`)
		}, ErrCoverage, "To is out of place"},
		"hidden timestamp": {func(d doc) { d.hide("Timestamp") }, ErrCoverage, "Timestamp is out of place"},
		"hidden body": {func(d doc) {
			d.hide("Body")
			d.CreateElement("soap:Body").CreateElement("Other")
		}, ErrCoverage, "Body is out of place"},
		"body as a header": {func(d doc) {
			d.find("Header").AddChild(d.find("Body"))
			d.CreateElement("soap:Body").CreateElement("Other")
		}, ErrCoverage, `Body" must be signed`},
		"parameter inside Security": {func(d doc) { d.find("Security").AddChild(d.find("Key")) }, ErrMalformed, "not supported"},

		"hidden body, same ID": {func(d doc) {
			forged := d.hide("Body").Copy()
			forged.SelectElement("Ping").SetText("other")
			d.AddChild(forged)
		}, ErrMalformed, "more than one element has the ID"},
		"ID repeated in the payload": {func(d doc) { d.set("Ping", "Id", d.id("To")) }, ErrMalformed, "more than one element has the ID"},
		"unreferenced ID repeated": {func(d doc) {
			d.add("Header", `<A xmlns="urn:app" Id="a"><B xml:id="a"/></A>`)
		}, ErrMalformed, "more than one element has the ID"},
		"Security for another actor": {func(d doc) {
			d.add("Header", `<Security xmlns="`+wsseNamespace+`"/>`).CreateAttr("soap:actor", "urn:other")
		}, ErrMalformed, "there is more than one"},
		"two signatures":      {func(d doc) { d.find("Security").AddChild(d.find("Signature").Copy()) }, ErrMalformed, "more than one Signature"},
		"two timestamps":      {func(d doc) { d.find("Security").CreateElement("wsu:Timestamp") }, ErrMalformed, "more than one Timestamp"},
		"object":              {func(d doc) { d.find("Signature").CreateElement("ds:Object") }, ErrMalformed, "must hold exactly"},
		"empty SignedInfo":    {func(d doc) { d.find("SignedInfo").Child = nil }, ErrMalformed, "SignedInfo must hold"},
		"stray in SignedInfo": {func(d doc) { d.find("SignedInfo").CreateElement("ds:Manifest") }, ErrMalformed, "cannot hold"},
		"outside reference":   {func(d doc) { d.set("ds:Reference", "URI", "file.xml") }, ErrMalformed, `"file.xml" is not`},
		"whole document":      {func(d doc) { d.set("ds:Reference", "URI", "") }, ErrMalformed, `"" is not`},
		"repeated reference":  {func(d doc) { d.find("SignedInfo").AddChild(d.referenceTo("Body").Copy()) }, ErrMalformed, "more than once"},
		"many references": {func(d doc) {
			for i := range MaxReferences {
				d.find("Security").CreateElement("wsse:BinarySecurityToken").CreateAttr("wsu:Id", strconv.Itoa(i))
				reference := d.referenceTo("To").Copy()
				reference.CreateAttr("URI", "#"+strconv.Itoa(i))
				d.find("SignedInfo").AddChild(reference)
			}
		}, ErrMalformed, "too many references"},
		"not base64":   {func(d doc) { d.find("DigestValue").SetText("?") }, ErrMalformed, "DigestValue is not base64"},
		"no signature": {func(d doc) { d.find("Signature").Remove() }, ErrUnsigned, "not signed"},
		"no header":    {func(d doc) { d.find("Header").Remove() }, ErrUnsigned, "not signed"},

		"RSA with SHA-1": {func(d doc) { d.set("SignatureMethod", "Algorithm", dsNamespace+"rsa-sha1") }, ErrAlgorithm, "SHA-256"},
		"HMAC":           {func(d doc) { d.set("SignatureMethod", "Algorithm", dsNamespace+"hmac-sha1") }, ErrAlgorithm, "hmac"},
		"SHA-1 digest":   {func(d doc) { d.set("DigestMethod", "Algorithm", dsNamespace+"sha1") }, ErrAlgorithm, "SHA-256"},
		"with comments":  {func(d doc) { d.set("CanonicalizationMethod", "Algorithm", exclusiveC14N+"WithComments") }, ErrAlgorithm, "WithComments"},
		"XSLT":           {func(d doc) { d.set("Transform", "Algorithm", "http://www.w3.org/TR/1999/REC-xslt-19991116") }, ErrAlgorithm, "xslt"},
		"two transforms": {func(d doc) { d.find("Transforms").AddChild(d.find("Transform").Copy()) }, ErrAlgorithm, "one transform"},
		"method for another key": {func(d doc) {
			d.set("SignatureMethod", "Algorithm", "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256")
		}, ErrBadSignature, "is for ECDSA"},

		"token by serial": {func(d doc) { d.find("wsse:Reference").Tag = "KeyIdentifier" }, ErrToken, "not in the message"},
		"not a token":     {func(d doc) { d.set("wsse:Reference", "URI", "#"+d.id("To")) }, ErrToken, "must refer to"},
		"token type":      {func(d doc) { d.set("BinarySecurityToken", "ValueType", "urn:kerberos") }, ErrToken, "urn:kerberos"},
		"token encoding":  {func(d doc) { d.set("BinarySecurityToken", "EncodingType", "urn:hex") }, ErrToken, "urn:hex"},
		"path as one":     {func(d doc) { d.set("BinarySecurityToken", "ValueType", certificateType) }, ErrToken, "cannot read a certificate"},
		"not a path":      {func(d doc) { d.find("BinarySecurityToken").SetText("AAAA") }, ErrToken, "SEQUENCE"},
		"empty path":      {func(d doc) { d.find("BinarySecurityToken").SetText("MAA=") }, ErrToken, "not in the message"},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDoc(t, w.alice)
			c.change(d)
			_, err := d.verify(noon)
			require.ErrorIs(t, err, c.cause)
			require.ErrorContains(t, err, c.says)
		})
	}
}

// What the signer herself might send.
func TestOtherSignersChoices(t *testing.T) {
	w := newWorld(t)
	omit := func(tag string) func(doc) { return func(d doc) { d.referenceTo(tag).Remove() } }
	remove := func(tag string) func(doc) { return func(d doc) { omit(tag)(d); d.find(tag).Remove() } }
	text := func(tag, text string) func(doc) { return func(d doc) { d.find(tag).SetText(text) } }
	chainOf := func(n int, filler *x509.Certificate) func(doc) {
		return func(d doc) {
			d.setToken(&gsi.Credential{Chain: slices.Concat(w.alice.Chain[:1], slices.Repeat([]*x509.Certificate{filler}, n-1))})
		}
	}
	large := w.ca.User("Large", toypki.WithKey(w.alice.Key), toypki.Edit(func(c *x509.Certificate) {
		c.DNSNames = slices.Repeat([]string{"a-long-name.grid.example"}, 1500)
	})).Chain[0]

	for name, c := range map[string]struct {
		change func(doc)
		cause  error
	}{
		"token unsigned": {omit("BinarySecurityToken"), nil},
		"token last":     {func(d doc) { d.find("Security").AddChild(d.find("BinarySecurityToken")) }, nil},
		"only a target":  {func(d doc) { remove("Action")(d); remove("MessageID")(d); remove("Key")(d) }, nil},
		"KeyInfo signed": {func(d doc) {
			d.set("KeyInfo", "wsu:Id", "k")
			d.referenceTo("BinarySecurityToken").CreateAttr("URI", "#k")
		}, nil},
		"clashing content":      {func(d doc) { d.add("Ping", `<A Id="a"><B Id="a"/></A>`) }, nil},
		"no expiry":             {func(d doc) { d.find("Expires").Remove() }, nil},
		"another zone":          {text("Created", "2030-01-31T13:00:00.123456+01:00"), nil},
		"longest lifetime":      {text("Expires", formatTime(noon.Add(MaxLifetime))), nil},
		"longest chain":         {chainOf(MaxCertificates, w.host.Chain[0]), nil},
		"large token":           {chainOf(2, large), nil},
		"chain too long":        {chainOf(MaxCertificates+1, w.host.Chain[0]), ErrToken},
		"token too large":       {chainOf(3, large), ErrToken},
		"lifetime too long":     {text("Expires", formatTime(noon.Add(MaxLifetime+time.Second))), ErrTimestamp},
		"ends before start":     {text("Expires", formatTime(noon.Add(-time.Second))), ErrTimestamp},
		"no zone":               {text("Created", "2030-01-31T12:00:00"), ErrMalformed},
		"no creation":           {func(d doc) { d.find("Created").Remove() }, ErrMalformed},
		"body unsigned":         {omit("Body"), ErrCoverage},
		"timestamp unsigned":    {omit("Timestamp"), ErrCoverage},
		"target unsigned":       {omit("To"), ErrCoverage},
		"action unsigned":       {omit("Action"), ErrCoverage},
		"ID unsigned":           {omit("MessageID"), ErrCoverage},
		"parameter unsigned":    {omit("Key"), ErrCoverage},
		"unmarked key unsigned": {func(d doc) { omit("Key")(d); d.find("Key").RemoveAttr("wsa:IsReferenceParameter") }, ErrCoverage},
		"no timestamp":          {remove("Timestamp"), ErrCoverage},
		"no target":             {remove("To"), ErrCoverage},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDoc(t, w.alice)
			c.change(d)
			d.resign(w.alice.Key)
			_, err := d.verify(noon)
			require.ErrorIs(t, err, c.cause)
		})
	}
}

func TestClockSkew(t *testing.T) {
	d := newDoc(t, newWorld(t).alice)
	for offset, cause := range map[time.Duration]error{
		-MaxSkew - time.Second: ErrTimestamp, -MaxSkew: nil, Lifetime + MaxSkew - time.Second: nil, Lifetime + MaxSkew: ErrTimestamp,
	} {
		_, err := d.verify(noon.Add(offset))
		require.ErrorIs(t, err, cause, offset)
	}
}

func TestUnacceptableKeys(t *testing.T) {
	w := newWorld(t)
	short, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	weak := w.ca.User("Bob", toypki.WithKey(short))
	d := newDoc(t, w.alice)
	d.setToken(weak)
	d.resign(short)
	_, err = d.verify(noon)
	require.ErrorContains(t, err, "1024 bits")

	for _, credential := range []*gsi.Credential{weak, nil} {
		reply := resend(t, d.Element).Reply("urn:done", parse(t, ping))
		require.ErrorIs(t, SignReply(&reply.Message, nil, credential, noon), ErrToken)
		assert.False(t, Signed(&reply.Message))
	}

	modulus := func(bits uint) *rsa.PublicKey { return &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1)} }
	_, err = methodFor(modulus(maxRSABits))
	require.NoError(t, err)
	for _, key := range []any{modulus(maxRSABits + 1), &ecdsa.PublicKey{Curve: elliptic.P224()}, ed25519.PublicKey{}} {
		_, err := methodFor(key)
		require.ErrorIs(t, err, ErrToken)
	}
}

func TestReplayKey(t *testing.T) {
	w := newWorld(t)
	bob := w.ca.User("Bob", toypki.WithKey(toypki.ECKey()))
	d := newDoc(t, bob)
	d.referenceTo("BinarySecurityToken").Remove()
	d.resign(bob.Key)
	first, err := d.verify(noon)
	require.NoError(t, err)

	// None of this needs the key: (r, n-s) is as good a signature as (r, s).
	value, err := base64.StdEncoding.DecodeString(d.find("SignatureValue").Text())
	require.NoError(t, err)
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(value[32:])).FillBytes(value[32:])
	d.find("SignatureValue").SetText("\n  " + encodeBase64(value))
	d.setToken(w.ca.User("Carol", toypki.WithKey(bob.Key)))
	d.set("SignedInfo", "xmlns:unused", "urn:unused")
	d.find("SignedInfo").CreateComment("again")
	d.add("Header", `<Trace xmlns="urn:app"/>`)
	again, err := d.verify(noon)
	require.NoError(t, err)
	assert.Equal(t, first.ReplayKey, again.ReplayKey)

	d.setToken(w.alice)
	d.set("SignatureMethod", "Algorithm", "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256")
	d.resign(w.alice.Key)
	alices, err := d.verify(noon)
	require.NoError(t, err)
	d.setToken(w.host)
	d.resign(w.host.Key)
	hosts, err := d.verify(noon)
	require.NoError(t, err)
	assert.NotEqual(t, alices.ReplayKey, hosts.ReplayKey, "two users may sign the very same message")

	repeated, err := newDoc(t, bob).verify(noon)
	require.NoError(t, err)
	assert.NotEqual(t, first.ReplayKey, repeated.ReplayKey, "a second call in the same second is no replay")
}

func TestSubcode(t *testing.T) {
	for err, local := range map[error]string{
		ErrAlgorithm: "UnsupportedAlgorithm", ErrToken: "InvalidSecurityToken", ErrBadSignature: "FailedCheck",
		ErrTimestamp: "MessageExpired", ErrCoverage: "InvalidSecurity",
	} {
		assert.Equal(t, wsse(local), Subcode(err))
	}
}

// FuzzVerify checks that whatever verifies says just what a signer said, and has the replay key of that message.
func FuzzVerify(f *testing.F) {
	said := func(m *soap.Message) []string {
		facts := []string{m.Version.String(), m.To, m.Action, m.MessageID, m.RelatesTo, xmltree.Describe(xmltree.Name(m.Payload)), m.Payload.Text()}
		for _, parameter := range m.ReferenceParameters {
			facts = append(facts, xmltree.Describe(xmltree.Name(parameter)), parameter.Text())
		}
		return append(facts, strconv.Itoa(len(m.Blocks)), strconv.Itoa(len(m.Payload.Child)))
	}
	// The seeds are files, since each fuzzing process would sign different ones.
	signed := map[[32]byte][]string{}
	var now time.Time
	for _, document := range wss4jMessages(f) {
		request, err := receive(document)
		require.NoError(f, err)
		now = createdAt(f, request)
		signature, err := Verify(&request.Message, now)
		require.NoError(f, err)
		signed[signature.ReplayKey] = said(&request.Message)
		f.Add(document)
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		request, err := receive(document)
		if err != nil {
			return
		}
		signature, err := Verify(&request.Message, now)
		if err != nil {
			require.NotContains(t, err.Error(), "\n")
			return
		}
		require.Equal(t, signed[signature.ReplayKey], said(&request.Message))
	})
}

func BenchmarkVerify(b *testing.B) {
	alice := newWorld(b).alice
	var namespaces strings.Builder
	for i := range 55 {
		namespaces.WriteString(" xmlns:p" + strconv.Itoa(i) + `="` + strings.Repeat("u", xmltree.MaxName) + `"`)
	}
	for name, payload := range map[string]string{
		"usual":     ping,
		"costliest": "<a" + namespaces.String() + ">" + strings.Repeat("<p1:b/>", xmltree.DefaultLimits.Nodes-300) + "</a>",
	} {
		request := signedRequest(b, soap.V11, alice, payload)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := Verify(&request.Message, noon)
				require.NoError(b, err)
			}
		})
	}
}
