package soap_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/soaptest"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func serve(t *testing.T, handler http.HandlerFunc) (*soap.Client, soap.Endpoint) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &soap.Client{HTTP: server.Client()}, soap.Endpoint{Address: server.URL + "/service"}
}

func serveSOAP(t *testing.T, answer func(*soap.Request) *soap.Response) (*soap.Client, soap.Endpoint) {
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
		if assert.NoError(t, err) {
			assert.NoError(t, answer(request).Write(w))
		}
	})
}

func serveText(t *testing.T, status int, contentType, body string) (*soap.Client, soap.Endpoint) {
	return serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.Copy(w, strings.NewReader(body)) // the client may hang up first
	})
}

func TestCall(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		requests := make(chan *soap.Request, 1)
		client, endpoint := serveSOAP(t, func(request *soap.Request) *soap.Response {
			requests <- request
			return request.Reply("urn:done", request.Payload)
		})
		client.Version = v
		call := func() *soap.Request {
			reply, err := client.Call(t.Context(), endpoint, "urn:do", element("Ping", "a\r\n\tb"))
			require.NoError(t, err)
			assert.Equal(t, app("Ping"), xmltree.Name(reply))
			assert.Equal(t, "a\r\n\tb", reply.Text())
			request := <-requests
			assert.Equal(t, v, request.Version)
			assert.Equal(t, "urn:do", request.SOAPAction)
			soaptest.Validate(t, xmltree.Marshal(request.Envelope))
			return request
		}
		assert.Nil(t, call().Header)

		client.Addressing = true
		first := call()
		assert.Equal(t, "urn:do", first.Action)
		assert.Equal(t, endpoint.Address, first.To)

		client.Addressing, endpoint.ReferenceParameters = false, []*etree.Element{element("Key", "42")}
		second := call()
		assert.NotEqual(t, first.MessageID, second.MessageID)
		assert.Equal(t, endpoint.Address, second.To)
		require.Len(t, second.ReferenceParameters, 1)
		assert.Equal(t, "42", second.Block(app("Key")).Text())
		assert.Len(t, endpoint.ReferenceParameters[0].Attr, 1, "the endpoint is unchanged")
	})
}

func TestHTTPHeadersOfARequest(t *testing.T) {
	headers := make(chan http.Header, 1)
	client, endpoint := serve(t, func(w http.ResponseWriter, r *http.Request) {
		headers <- r.Header
		w.WriteHeader(http.StatusAccepted)
	})
	for _, c := range []struct {
		version                         soap.Version
		action, contentType, soapAction string
	}{
		{soap.V11, "urn:do", "text/xml; charset=utf-8", `"urn:do"`},
		{soap.V11, "", "text/xml; charset=utf-8", `""`},
		{soap.V12, "urn:do", `application/soap+xml; charset=utf-8; action="urn:do"`, ""},
		{soap.V12, "", "application/soap+xml; charset=utf-8", ""},
	} {
		client.Version = c.version
		require.NoError(t, client.Send(t.Context(), endpoint, c.action, element("Notify", "")))
		header := <-headers
		assert.Equal(t, c.contentType, header.Get("Content-Type"))
		assert.Equal(t, c.soapAction, header.Get("SOAPAction"))
	}
}

func TestFaultsArrive(t *testing.T) {
	eachVersion(t, func(t *testing.T, v soap.Version) {
		for _, sent := range []*soap.Fault{
			{Code: soap.Receiver, Reason: "the store is closed"},
			{Code: soap.Sender, Reason: "<b> & José", Detail: []*etree.Element{element("Denied", "why"), element("More", "")}},
			{Code: soap.Sender, Reason: "refined", Subcodes: []xml.Name{app("Refined")}},
		} {
			responses := make(chan *soap.Response, 1)
			client, endpoint := serveSOAP(t, func(request *soap.Request) *soap.Response {
				responses <- request.Fault(sent)
				return request.Fault(sent)
			})
			client.Version = v
			var got *soap.Fault
			require.ErrorAs(t, client.Send(t.Context(), endpoint, "urn:do", element("Ping", "")), &got)
			write(t, <-responses)
			assert.Equal(t, sent.Code, got.Code)
			assert.Equal(t, sent.Subcodes, got.Subcodes)
			require.EqualError(t, got, sent.Reason)
			require.Len(t, got.Detail, len(sent.Detail))
			for i, detail := range sent.Detail {
				assert.Equal(t, xmltree.Name(detail), xmltree.Name(got.Detail[i]))
				assert.Equal(t, detail.Text(), got.Detail[i].Text())
			}
		}
	})
}

func TestOtherServersFaults(t *testing.T) {
	for _, c := range []struct {
		content, text string
		code          soap.Code
	}{
		{"<faultcode>s:Client.Authentication</faultcode><faultstring>who?</faultstring>", "who?", soap.Sender},
		{"<faultcode>z:Unbound</faultcode><faultstring>one\n two&#x9B;2J</faultstring>", "one two\uFFFD2J", soap.Receiver},
		{"", "SOAP Receiver fault with no reason given", soap.Receiver},
	} {
		client, endpoint := serveText(t, http.StatusOK, "text/xml", wrap(soap.V11, "<s:Body><s:Fault>"+c.content+"</s:Fault></s:Body>"))
		_, err := client.Call(t.Context(), endpoint, "urn:do", element("Ping", ""))
		var fault *soap.Fault
		require.ErrorAs(t, err, &fault)
		assert.Equal(t, c.code, fault.Code)
		require.EqualError(t, err, c.text)
	}
}

func TestBadReplies(t *testing.T) {
	large := wrap(soap.V11, "<s:Body><x:Pong>"+strings.Repeat("a", xmltree.DefaultLimits.Bytes)+"</x:Pong></s:Body>")
	for name, c := range map[string]struct {
		status            int
		contentType, body string
		cause             error
		says              string
	}{
		"web page":       {502, "text/html", "<h1>Bad\nGateway\x1b</h1>" + strings.Repeat(".", 500), soap.ErrNotSOAP, "HTTP 502: the reply is not SOAP but \"text/html\": <h1>Bad Gateway\uFFFD"},
		"empty error":    {503, "text/xml", "", soap.ErrNotSOAP, "HTTP 503"},
		"empty success":  {202, "text/xml", "", soap.ErrNotSOAP, "no content"},
		"other XML":      {200, "text/xml", "<rss/>", soap.ErrNotSOAP, `"rss"`},
		"broken XML":     {200, "text/xml", "<a>", soap.ErrNotSOAP, "line 1"},
		"error status":   {500, "text/xml", envelope(soap.V11, ""), soap.ErrEnvelope, "no fault"},
		"mandatory":      {200, "text/xml", envelope(soap.V11, `<x:New s:mustUnderstand="1"/>`), soap.ErrMustUnderstand, "New"},
		"another answer": {200, "text/xml", envelope(soap.V11, `<a:RelatesTo>urn:other</a:RelatesTo>`), soap.ErrAddressing, "another message"},
		"too large":      {200, "text/xml", large, xmltree.ErrTooLarge, "at most"},
	} {
		t.Run(name, func(t *testing.T) {
			client, endpoint := serveText(t, c.status, c.contentType, c.body)
			client.Addressing = true
			_, err := client.Call(t.Context(), endpoint, "urn:do", element("Ping", ""))
			require.ErrorIs(t, err, c.cause)
			require.ErrorContains(t, err, c.says)
			assert.Less(t, len(err.Error()), 400)
			var refusal *soap.RequestError
			assert.NotErrorAs(t, err, &refusal)
		})
	}

	client, endpoint := serveText(t, http.StatusOK, "text/xml", large)
	client.Limits = xmltree.BulkLimits
	_, err := client.Call(t.Context(), endpoint, "urn:do", element("Ping", ""))
	require.NoError(t, err)
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	var requests atomic.Int32
	client, endpoint := serve(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	})
	err := client.Send(t.Context(), endpoint, "urn:do", element("Ping", ""))
	require.ErrorIs(t, err, soap.ErrNotSOAP)
	require.ErrorContains(t, err, `redirect to "/elsewhere"`)
	assert.Equal(t, int32(1), requests.Load())
	assert.Nil(t, client.HTTP.CheckRedirect, "the supplied client is unchanged")
}

func TestAnEndpointCannotSmuggleHeaders(t *testing.T) {
	client, endpoint := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the request was sent") })
	target := etree.NewElement("To")
	target.CreateAttr("xmlns", soap.AddressingNamespace)
	endpoint.ReferenceParameters = []*etree.Element{target}
	require.ErrorIs(t, client.Send(t.Context(), endpoint, "urn:do", element("Ping", "")), soap.ErrAddressing)
}

// FuzzReadRequest checks that any input gets an answer that we can read ourselves and that names the request:
// a fault if it was refused, and otherwise a reply in which the payload is intact.
func FuzzReadRequest(f *testing.F) {
	for _, v := range versions {
		f.Add(mediaType[v], envelope(v, allAddressing))
		f.Add(mediaType[v]+`; charset=latin1; action="urn:do"`, envelope(v, `<x:New s:mustUnderstand="1"/>`))
		for _, c := range badEnvelopes(v) {
			f.Add(mediaType[v], c.document)
		}
		for _, c := range badAddressing {
			f.Add(mediaType[v], envelope(v, c.headers))
		}
	}
	f.Fuzz(func(t *testing.T, contentType, document string) {
		request, err := soaptest.ReadRequest(post(contentType, document), xmltree.DefaultLimits, app("Known"))
		var response *soap.Response
		if refusal, refused := errors.AsType[*soap.RequestError](err); refused {
			response = request.Fault(refusal.Fault())
		} else {
			require.NoError(t, err)
			response = request.Reply("urn:done", request.Payload)
		}
		w := httptest.NewRecorder()
		require.NoError(t, response.Write(w))

		answer, answerErr := soaptest.ReadRequest(post(w.Header().Get("Content-Type"), w.Body.String()), xmltree.DefaultLimits)
		if errors.Is(answerErr, xmltree.ErrLimit) || answerErr != nil && bytes.Contains(w.Body.Bytes(), []byte("IsReferenceParameter")) {
			return // the caller's own payload or reference parameters came back
		}
		require.NoError(t, answerErr)
		require.Equal(t, request.Version, answer.Version)
		require.Equal(t, request.MessageID, answer.RelatesTo)
		if err != nil {
			require.True(t, answer.IsFault())
		} else {
			require.Equal(t, xmltree.Name(request.Payload), xmltree.Name(answer.Payload))
			require.Equal(t, request.Payload.Text(), answer.Payload.Text())
		}
	})
}

// BenchmarkExchange reads and answers a request the size of a loan's: 3 KB in, 6 KB out.
func BenchmarkExchange(b *testing.B) {
	lines := func(n int) string { return strings.Repeat(strings.Repeat("A", 64)+"\n", n) }
	document := wrap(soap.V11, "<s:Header><a:Action>urn:do</a:Action><a:MessageID>urn:id</a:MessageID><a:To>urn:to</a:To></s:Header>"+
		"<s:Body><x:Ask>"+strings.Repeat("<x:Field>gsiftp://se.example/data</x:Field>", 8)+"<x:Request>"+lines(36)+"</x:Request></x:Ask></s:Body>")
	chain, r, w := lines(80), post("text/xml; charset=utf-8", document), httptest.NewRecorder()
	b.ReportAllocs()
	for b.Loop() {
		r.Body = io.NopCloser(strings.NewReader(document))
		request, err := soaptest.ReadRequest(r, xmltree.DefaultLimits)
		require.NoError(b, err)
		reply := element("Loan", "")
		for range 12 {
			reply.CreateElement("Field").SetText("gsiftp://se.example/data")
		}
		reply.CreateElement("Chain").SetText(chain)
		w.Body.Reset()
		require.NoError(b, request.Reply("urn:done", reply).Write(w))
	}
}
