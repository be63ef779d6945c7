package myproxy_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
)

func TestRetrieveSendsTheRequest(t *testing.T) {
	f := newFake(t)
	f.request.CredentialName = "for gridshare"
	chain, sent, err := f.play(t, "\x00", okReply, chainMessage(f.issued...), okReply)
	require.NoError(t, err)
	assert.Equal(t, f.issued, chain)
	require.Len(t, sent, 3)
	assert.Equal(t, []string{"0", "VERSION=MYPROXYv2\nCOMMAND=0\nUSERNAME=alice\nPASSPHRASE=\nLIFETIME=3600\nCRED_NAME=for gridshare\n\x00"}, sent[:2])
	csr, err := x509.ParseCertificateRequest([]byte(sent[2]))
	require.NoError(t, err)
	require.NoError(t, csr.CheckSignature())
	assert.Equal(t, f.request.Key.Public(), csr.PublicKey)
}

func TestRetrieveAnswersAChallengeInOneRecord(t *testing.T) {
	f := newFake(t)
	_, sent, err := f.play(t, challenge("X509_certificate_SHA256:"+nonce), okReply, chainMessage(f.issued...), okReply)
	require.NoError(t, err)
	require.Len(t, sent, 4)
	header, signature, chain := sent[2][:8], sent[2][8:8+256], sent[2][8+256:]
	assert.Equal(t, "\x04\x00\x00\x00\x00\x00\x01\x00", header)
	require.NoError(t, f.request.Current.Chain[0].CheckSignature(x509.SHA256WithRSA, []byte(nonce), []byte(signature)))
	assert.Equal(t, chainMessage(f.request.Current.Chain...), chain)
}

func TestRetrieveSignsNothingButANonce(t *testing.T) {
	f := newFake(t)
	for _, text := range []string{"0\x82\x01\x01a certificate's body", nonce + " ", nonce[:15], strings.Repeat("a", 129)} {
		_, sent, err := f.play(t, challenge("X509_certificate_SHA256:"+text))
		require.ErrorContains(t, err, "not safe to sign")
		assert.Len(t, sent, 2)
	}
}

func TestRepliesNeedNotMatchRecords(t *testing.T) {
	f := newFake(t)
	whole := okReply + chainMessage(f.issued...) + okReply
	var bytewise []string
	for i := range len(whole) {
		bytewise = append(bytewise, whole[i:i+1])
	}
	for _, script := range [][]string{{whole}, bytewise} {
		chain, _, err := f.play(t, script...)
		require.NoError(t, err)
		assert.Equal(t, f.issued, chain)
	}
}

func TestBadRepliesAndRefusals(t *testing.T) {
	f := newFake(t)
	chain, renewal := chainMessage(f.issued...), challenge("X509_certificate_SHA256:"+nonce)
	padded := func(total int) string {
		return strings.Repeat("\n", total-len(okReply+chain+okReply)) + okReply + chain + okReply
	}
	for name, c := range map[string]struct {
		script string
		kind   error // nil: accepted
		cause  string
	}{
		"refusal":                 {refusal("ERROR=no such\nERROR=user\n"), myproxy.ErrRefused, "MyProxy server localhost:7512: refused: no such user"},
		"refusal without reason":  {refusal(""), myproxy.ErrRefused, "no reason given"},
		"refusal with controls":   {refusal("ERROR=a\x1b[2J\rb\u202ec\x9b\n"), myproxy.ErrRefused, "a\ufffd[2J b\ufffdc\ufffd"},
		"long refusal":            {refusal("ERROR=" + strings.Repeat("é", 501)), myproxy.ErrRefused, ": " + strings.Repeat("é", 500) + "…"},
		"refusal after proof":     {renewal + refusal("ERROR=expired"), myproxy.ErrRefused, "expired"},
		"refusal for the chain":   {okReply + refusal("ERROR=key too small"), myproxy.ErrRefused, "key too small"},
		"refusal after the chain": {okReply + chain + refusal("ERROR=second thoughts"), myproxy.ErrRefused, "second thoughts"},
		"only SHA-1 and SASL":     {challenge("SASL:hello"), myproxy.ErrRefused, "no renewal with SHA-256"},

		"nothing":             {"", myproxy.ErrBadReply, "closed early"},
		"another protocol":    {"HTTP/1.1 400 Bad Request\r\n\r\n\x00", myproxy.ErrBadReply, `version ""`},
		"another version":     {"VERSION=MYPROXYv3\nRESPONSE=0\n\x00", myproxy.ErrBadReply, `version "MYPROXYv3"`},
		"no code":             {"VERSION=MYPROXYv2\n\x00", myproxy.ErrBadReply, `response code ""`},
		"two codes":           {refusal("RESPONSE=0\n"), myproxy.ErrBadReply, `response code "1,0"`},
		"second challenge":    {renewal + renewal, myproxy.ErrBadReply, "out of turn"},
		"no chain":            {okReply + okReply, myproxy.ErrBadReply, "no certificates"},
		"empty chain":         {okReply + "\x00" + okReply, myproxy.ErrBadReply, "a chain of 0"},
		"cut chain":           {okReply + chain[:len(chain)-1], myproxy.ErrBadReply, "closed early"},
		"count too high":      {okReply + "\x03" + chain[1:] + okReply, myproxy.ErrBadReply, "other than a certificate"},
		"damaged certificate": {okReply + "\x01\x30\x82\x01\x00" + strings.Repeat("x", 256), myproxy.ErrBadReply, "x509: malformed"},
		"no final reply":      {okReply + chain, myproxy.ErrBadReply, "closed early"},
		"another key":         {okReply + chainMessage(f.request.Current.Chain...) + okReply, myproxy.ErrBadReply, "another key"},

		"32 certificates": {script: okReply + chainMessage(slices.Repeat(f.issued[:1], 32)...) + okReply},
		"33 certificates": {okReply + chainMessage(slices.Repeat(f.issued[:1], 33)...) + okReply, myproxy.ErrBadReply, "a chain of 33"},
		"256 KiB":         {script: padded(256 << 10)},
		"a byte more":     {padded(256<<10 + 1), myproxy.ErrBadReply, "more than 256 KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			got, _, err := f.play(t, c.script)
			require.ErrorIs(t, err, c.kind)
			if c.kind != nil {
				require.ErrorContains(t, err, c.cause)
				assert.Nil(t, got)
			}
		})
	}
}

func TestRetrieveGivesUp(t *testing.T) {
	f := newFake(t)
	// Inside the bubble the clock is a fake one, at which the fake's certificates are not valid.
	now := time.Now()
	for name, c := range map[string]struct {
		handshake bool
		patience  time.Duration
		want      time.Duration
	}{
		"no handshake":       {false, time.Hour, 30 * time.Second},
		"no reply":           {true, time.Hour, 30 * time.Second},
		"the caller's limit": {true, time.Second, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				if c.handshake {
					go func() { _, _ = io.Copy(io.Discard, f.accept(far)) }()
				}
				client := f.client(near)
				client.TLS = func(host string) *tls.Config { return f.ca.Trust.ClientTLS(nil, host, func() time.Time { return now }) }
				ctx, cancel := context.WithTimeout(t.Context(), c.patience)
				defer cancel()
				start := time.Now()
				_, err := client.Retrieve(ctx, f.request)
				require.ErrorIs(t, err, context.DeadlineExceeded)
				assert.Equal(t, c.want, time.Since(start))
			})
		})
	}
}

func TestBadRequestsAreNeverSent(t *testing.T) {
	errDial := errors.New("host is not allowed")
	client := myproxy.Client{Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errDial }}
	address, err := myproxy.ParseAddress("localhost")
	require.NoError(t, err)
	retrieve := func(edit func(*myproxy.Request)) error {
		req := myproxy.Request{Server: address, Username: "alice", Lifetime: time.Second, Key: toypki.ECKey()}
		edit(&req)
		_, err := client.Retrieve(t.Context(), req)
		return err
	}

	for _, name := range []string{"/DC=org/UID=7/CN=Zoë O'Neil/emailAddress=z@example.org", strings.Repeat("a", 1024)} {
		require.ErrorIs(t, retrieve(func(r *myproxy.Request) { r.Username, r.CredentialName = name, name }), errDial)
	}
	for name, cause := range map[string]string{
		"a\nb": "not printable", "a\rb": "not printable", "a\x00": "not printable", "a\xff": "not printable",
		"a VOMSES=b": "part of the protocol", "aCRED_NAME=b": "part of the protocol", strings.Repeat("a", 1025): "longer than 1024",
	} {
		require.ErrorContains(t, retrieve(func(r *myproxy.Request) { r.Username = name }), cause)
		require.ErrorContains(t, retrieve(func(r *myproxy.Request) { r.CredentialName = name }), cause)
	}
	for cause, edit := range map[string]func(*myproxy.Request){
		"username is empty":   func(r *myproxy.Request) { r.Username = "" },
		"no MyProxy server":   func(r *myproxy.Request) { r.Server = myproxy.Address{} },
		"no key":              func(r *myproxy.Request) { r.Key = nil },
		"lifetime 999ms":      func(r *myproxy.Request) { r.Lifetime = 999 * time.Millisecond },
		"lifetime 596523h14m": func(r *myproxy.Request) { r.Lifetime = 1 << 31 * time.Second },
	} {
		require.ErrorContains(t, retrieve(edit), cause)
	}
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"MyProxy.example.org": "myproxy.example.org:7512", "localhost:1": "localhost:1",
		"[::1]": "[::1]:7512", "[::1]:65535": "[::1]:65535", "127.0.0.1": "127.0.0.1:7512",
	} {
		got, err := myproxy.ParseAddress(text)
		require.NoError(t, err)
		assert.Equal(t, want, got.String())
	}
	for _, text := range []string{"", ":7512", "a:", "a:0", "a:65536", "a:http", "a b", "a\n", "myproxy://a", "me@a", "::1", "[fe80::1%\n]"} {
		_, err := myproxy.ParseAddress(text)
		require.ErrorContains(t, err, "want HOST or HOST:PORT", "%q", text)
	}
}
