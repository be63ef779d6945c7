package wssec

import (
	"bufio"
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// wss4jMessages returns requests that Apache WSS4J 1.6.19 signed with a proxy, one for each way of sending a token.
func wss4jMessages(t testing.TB) map[string][]byte {
	messages := map[string][]byte{}
	for _, kind := range []string{"path", "certificate", "identifier"} {
		document, err := os.ReadFile("testdata/wss4j-" + kind + ".xml")
		require.NoError(t, err)
		messages[kind] = document
	}
	return messages
}

func createdAt(t testing.TB, request *soap.Request) time.Time {
	created, err := time.Parse(time.RFC3339, request.Header.FindElement(".//Created").Text())
	require.NoError(t, err)
	return created
}

func TestWSS4JSigns(t *testing.T) {
	for kind, document := range wss4jMessages(t) {
		request, err := receive(document)
		require.NoError(t, err)
		signature, err := Verify(&request.Message, createdAt(t, request))
		require.NoError(t, err, kind)
		assert.Equal(t, address, signature.To)
		assert.Equal(t, "1", signature.Chain[0].Subject.CommonName)
		assert.Len(t, signature.Chain, map[string]int{"path": 2, "certificate": 1, "identifier": 1}[kind])

		changed, err := receive(bytes.Replace(document, []byte(">42<"), []byte(">43<"), 1))
		require.NoError(t, err)
		_, err = Verify(&changed.Message, createdAt(t, request))
		require.ErrorIs(t, err, ErrBadSignature)
	}
}

func TestAPathIsAnnouncedAsWSS4JDoes(t *testing.T) {
	tokenType := func(envelope *etree.Element) string {
		value, _ := xmltree.Attr(envelope.FindElement(".//SecurityTokenReference"), xml.Name{Space: wsse11Namespace, Local: "TokenType"})
		return value
	}
	assert.Equal(t, pathType, tokenType(parse(t, string(wss4jMessages(t)["path"]))))
	assert.Equal(t, pathType, tokenType(newDoc(t, newWorld(t).alice).Element))
}

// awkward holds what canonicalizers get wrong: the order of attributes, default namespaces that come and go,
// prefixes that are unused or bound twice, and white space.
const awkward = `<x:Ping xmlns:x="urn:app" xmlns:a="urn:z" xmlns:z="urn:a" xmlns:unused="urn:unused" a:a="1" z:z="2" xml:lang="en" b="&#9;&#10;&#13;&quot;>">
	<plain xmlns=""><x:in xmlns="urn:d"><deep a:k="1" z:k="2"><out xmlns=""/></deep></x:in></plain>
	<a:again xmlns:a="urn:other" xmlns:x="urn:app">&#13;&lt;&amp;>'"<![CDATA[<é>]]></a:again>
</x:Ping>`

// xmlsec runs xmlsec1 on a document with a credential's key.
func xmlsec(t *testing.T, command string, credential *gsi.Credential, document []byte) ([]byte, error) {
	dir := t.TempDir()
	keyFile, input := filepath.Join(dir, "key.pem"), filepath.Join(dir, "message.xml")
	require.NoError(t, credential.WriteFile(keyFile))
	require.NoError(t, os.WriteFile(input, document, 0o600))
	args := []string{command, map[string]string{"--sign": "--privkey-pem", "--verify": "--pubkey-cert-pem"}[command], keyFile}
	for _, tag := range strings.Fields("Body Action MessageID To RelatesTo Key Timestamp BinarySecurityToken SignatureConfirmation") {
		args = append(args, "--id-attr:Id", tag)
	}
	cmd := exec.Command(testenv.Tool(t, "xmlsec1"), append(args, input)...)
	var diagnostics bytes.Buffer
	cmd.Stderr = &diagnostics
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%w: %s", err, &diagnostics)
	}
	return out, nil
}

func TestXmlsecVerifiesOurs(t *testing.T) {
	w := newWorld(t)
	request := signedRequest(t, soap.V12, w.alice, awkward)
	signature, err := Verify(&request.Message, noon)
	require.NoError(t, err)
	e := exchange{t: t, request: request, signature: signature, signer: w.host, now: noon}
	ecServer := e
	ecServer.signer = w.ca.Host(toypki.WithKey(toypki.ECKey()))

	for name, c := range map[string]struct {
		message *soap.Message
		signer  *gsi.Credential
	}{
		"request": {&request.Message, w.alice},
		"reply":   {&e.sign(e.echo()).Message, w.host},
		"fault":   {&e.sign(e.deny()).Message, w.host},
		"ECDSA":   {&ecServer.sign(e.echo()).Message, ecServer.signer},
	} {
		_, err := xmlsec(t, "--verify", c.signer, xmltree.Marshal(c.message.Envelope))
		require.NoError(t, err, name)
		c.message.Body.CreateText(" ")
		_, err = xmlsec(t, "--verify", c.signer, xmltree.Marshal(c.message.Envelope))
		require.ErrorContains(t, err, "digest", name)
	}
}

func TestXmlsecSigns(t *testing.T) {
	const more = "http://www.w3.org/2001/04/xmldsig-more#"
	w := newWorld(t)
	onCurve := func(curve elliptic.Curve) *gsi.Credential {
		key, err := ecdsa.GenerateKey(curve, rand.Reader)
		require.NoError(t, err)
		return w.ca.User("Bob", toypki.WithKey(key))
	}
	for _, c := range []struct {
		signer                     *gsi.Credential
		method, digest, prefixList string
	}{
		{w.alice, "rsa-sha256", sha256Digest, ""},
		{w.alice, "rsa-sha384", more + "sha384", "#default"},
		{w.alice, "rsa-sha512", "http://www.w3.org/2001/04/xmlenc#sha512", "unused a absent soap"},
		{onCurve(elliptic.P256()), "ecdsa-sha256", sha256Digest, ""},
		{onCurve(elliptic.P384()), "ecdsa-sha384", sha256Digest, ""},
		{onCurve(elliptic.P521()), "ecdsa-sha512", sha256Digest, ""},
	} {
		t.Run(c.method, func(t *testing.T) {
			d := doc{t, signedRequest(t, soap.V11, c.signer, awkward).Envelope}
			d.CreateAttr("xmlns", "urn:outer")
			d.set("SignatureMethod", "Algorithm", more+c.method)
			d.set("DigestMethod", "Algorithm", c.digest)
			d.set("InclusiveNamespaces", "PrefixList", c.prefixList)
			if c.prefixList == "" {
				d.find("InclusiveNamespaces").Remove()
			} else {
				d.find("CanonicalizationMethod").AddChild(d.find("InclusiveNamespaces").Copy())
			}
			d.find("SignatureValue").SetText("")

			document, err := xmlsec(t, "--sign", c.signer, xmltree.Marshal(d.Element))
			require.NoError(t, err)
			// As on the wire from Windows, with a comment, neither of which is signed.
			document = bytes.ReplaceAll(bytes.Replace(document, []byte("42<"), []byte("4<!-- -->2<"), 1), []byte("\n"), []byte("\r\n"))
			request, err := receive(document)
			require.NoError(t, err)
			_, err = Verify(&request.Message, noon)
			require.NoError(t, err)
			assert.Equal(t, "42", request.Block(keyName).Text())
		})
	}
}

// startZeep runs testdata/call.py, and returns a function that has it make one call and report the outcome.
func startZeep(t *testing.T, w world) func(signer, binding, operation, address string) string {
	const python = "/usr/bin/python3"
	if exec.Command(testenv.Tool(t, python), "-c", "import zeep, xmlsec").Run() != nil {
		testenv.Missing(t, "python3-zeep or python3-xmlsec is not installed")
	}
	dir := t.TempDir()
	proxy, host := filepath.Join(dir, "proxy.pem"), filepath.Join(dir, "hostcert.pem")
	require.NoError(t, w.alice.WriteFile(proxy))
	require.NoError(t, os.WriteFile(host, gsi.EncodeChain(w.host.Chain), 0o600))

	cmd := exec.Command(python, "-B", "-u", "testdata/call.py", proxy, host)
	cmd.Env, cmd.Stderr = append(os.Environ(), "PYTHONPATH=../../../examples/zeep", "PYTHONIOENCODING=utf-8", "no_proxy=*"), os.Stderr
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		assert.NoError(t, in.Close())
		assert.NoError(t, cmd.Wait())
	})
	lines := bufio.NewScanner(out)
	return func(signer, binding, operation, address string) string {
		fmt.Fprintln(in, signer, binding, operation, address)
		require.True(t, lines.Scan(), "zeep ended early")
		return lines.Text()
	}
}

func TestZeep(t *testing.T) {
	w := newWorld(t)
	call := startZeep(t, w)

	verified := make(chan exchange, 1)
	server := w.serve(t, time.Now, func(e exchange) *soap.Response {
		verified <- e
		return e.sign(e.echo())
	})
	const echoed = `reply: 'q:Name\r\n\tJosé'`
	for _, binding := range []string{"Soap11", "Soap12"} {
		for _, operation := range []string{"WithAction", "WithoutAction"} {
			require.Equal(t, echoed, call("example", binding, operation, server.URL))
			e := <-verified
			assert.Equal(t, server.URL, e.signature.To)
			assert.Len(t, e.request.ReferenceParameters, 1)
			identity, err := w.ca.Trust.Verify(e.signature.Chain, e.now)
			require.NoError(t, err)
			assert.Equal(t, toypki.UserDN("Alice"), identity.User)
		}
	}

	for _, signer := range []string{"Signature+headers", "BinarySignature+headers"} {
		require.Equal(t, echoed, call(signer, "Soap11", "WithAction", server.URL))
		assert.Len(t, (<-verified).signature.Chain, 1, "zeep sends only the first certificate")
	}
	assert.Contains(t, call("BinarySignature+sha1", "Soap11", "WithAction", server.URL), "SHA-256 or better")
	assert.Contains(t, call("BinarySignature", "Soap11", "WithAction", server.URL), "must be signed")

	for name, c := range w.replyCases() {
		assert.Contains(t, call("example", "Soap11", "WithAction", w.serve(t, time.Now, c.answer).URL), c.zeep, name)
	}
}
