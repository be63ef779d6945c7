package wssec

import (
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// exchange is one call as the server sees it.
type exchange struct {
	t         *testing.T
	request   *soap.Request
	signature *Signature
	signer    *gsi.Credential
	now       time.Time
}

func (e exchange) sign(response *soap.Response) *soap.Response {
	assert.NoError(e.t, SignReply(&response.Message, e.signature, e.signer, e.now))
	return response
}

func (e exchange) echo() *soap.Response { return e.request.Reply("urn:done", e.request.Payload) }

func (e exchange) deny() *soap.Response {
	return e.request.Fault(&soap.Fault{Code: soap.Sender, Reason: "denied"})
}

// serve starts a server that answers verified requests as told, and others with a signed fault.
func (w world) serve(t *testing.T, now func() time.Time, answer func(exchange) *soap.Response) *httptest.Server {
	server := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits, Header)
		if !assert.NoError(t, err) {
			return
		}
		e := exchange{t: t, request: request, signer: w.host, now: now()}
		if e.signature, err = Verify(&request.Message, e.now); err != nil {
			assert.NoError(t, e.sign(request.Fault(&soap.Fault{Code: soap.Sender, Reason: err.Error()})).Write(out))
			return
		}
		assert.NoError(t, answer(e).Write(out))
	}))
	t.Cleanup(server.Close)
	return server
}

var errImpostor = errors.New("not the server's certificate")

type replyCase struct {
	answer func(exchange) *soap.Response
	cause  error  // what our client returns; nil for the reply or its fault
	zeep   string // what the example prints
}

func (w world) replyCases() map[string]replyCase {
	changed := func(change func(doc)) func(exchange) *soap.Response {
		return func(e exchange) *soap.Response {
			response := e.sign(e.echo())
			change(doc{e.t, response.Envelope})
			return response
		}
	}
	forAnother := func(e exchange) exchange { e.signature = &Signature{value: []byte("another")}; return e }
	return map[string]replyCase{
		"reply":             {func(e exchange) *soap.Response { return e.sign(e.echo()) }, nil, "reply: "},
		"fault":             {func(e exchange) *soap.Response { return e.sign(e.deny()) }, nil, "Fault: denied"},
		"unconfirmed fault": {func(e exchange) *soap.Response { e.signature = nil; return e.sign(e.deny()) }, nil, "Fault: denied"},

		"unsigned":       {exchange.echo, ErrUnsigned, "not signed"},
		"unsigned fault": {exchange.deny, ErrUnsigned, "denied'"},
		"impostor":       {func(e exchange) *soap.Response { e.signer = w.alice; return e.sign(e.echo()) }, errImpostor, "another server"},
		"changed":        {changed(func(d doc) { d.find("Ping").SetText("other") }), ErrBadSignature, "was changed"},
		"wrapped": {changed(func(d doc) {
			d.hide("Body")
			d.CreateElement("soap:Body").CreateElement("Other")
		}), ErrCoverage, "does not cover"},
		"with an object": {changed(func(d doc) { d.find("Signature").CreateElement("ds:Object") }), ErrMalformed, "Object"},
		"for another ID": {func(e exchange) *soap.Response { e.request.MessageID = "urn:other"; return e.sign(e.echo()) }, ErrWrongReply, "another request"},
		"for no ID":      {func(e exchange) *soap.Response { e.request.MessageID = ""; return e.sign(e.deny()) }, ErrWrongReply, "another request"},
		"unconfirmed":    {func(e exchange) *soap.Response { e.signature = nil; return e.sign(e.echo()) }, ErrWrongReply, "does not confirm"},
		"another's":      {func(e exchange) *soap.Response { return forAnother(e).sign(e.echo()) }, ErrWrongReply, "does not confirm"},
		"another's fault, confirmation moved": {func(e exchange) *soap.Response {
			response := forAnother(e).sign(e.deny())
			response.Header.AddChild(xmltree.Detach(response.Header.FindElement(".//SignatureConfirmation")))
			response.Header.FindElement("Security/SignatureConfirmation").Remove()
			return response
		}, ErrCoverage, "does not confirm"},
	}
}

func TestReplies(t *testing.T) {
	w := newWorld(t)
	atNoon := func() time.Time { return noon }
	for name, c := range w.replyCases() {
		t.Run(name, func(t *testing.T) {
			server := w.serve(t, atNoon, c.answer)
			client := soap.Client{HTTP: server.Client(), Security: Client{
				Credential: w.alice, Now: atNoon,
				CheckServer: func(chain []*x509.Certificate, address string) error {
					if address != server.URL || !chain[0].Equal(w.host.Chain[0]) {
						return errImpostor
					}
					return nil
				},
			}}
			reply, err := client.Call(t.Context(), soap.Endpoint{Address: server.URL}, "urn:do", parse(t, ping))
			fault, isFault := errors.AsType[*soap.Fault](err)
			switch {
			case c.cause != nil:
				require.ErrorIs(t, err, c.cause)
				assert.False(t, isFault, "an unverified fault must not be believed")
			case name == "reply":
				require.NoError(t, err)
				assert.Equal(t, "q:Name\r\n\tJosé", reply.Text())
				soaptest.Validate(t, xmltree.Marshal(reply.Parent().Parent()))
			default:
				require.True(t, isFault, err)
				assert.Equal(t, "denied", fault.Reason)
			}
		})
	}
}

func TestAReplyIsNoRequest(t *testing.T) {
	w := newWorld(t)
	request := signedRequest(t, soap.V11, w.alice, ping)
	reply := exchange{t: t, signer: w.host, now: noon}.sign(request.Reply("urn:done", request.Payload))
	_, err := Verify(&resend(t, reply.Envelope).Message, noon)
	require.ErrorIs(t, err, ErrCoverage)
	_, err = VerifyReply(&request.Message, &request.Message, noon)
	require.ErrorIs(t, err, ErrWrongReply)
}
