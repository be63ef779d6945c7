package notify_test

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container/metrics"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/peers/mail"
	"github.com/gridshare/gridshare/internal/testkit/mailtest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const requestToAlice = "alice: optics: a request to join"

func TestAFloodIsFoldedIntoOneBoundedDigest(t *testing.T) {
	s := newMailScene(t, byApproval)
	s.bob.Join(s.group)
	s.after(0, requestToAlice)
	const flood = notify.MaxMailNotices + 3
	for i := range flood {
		s.As(s.CA.User(fmt.Sprint("User", i), toypki.WithKey(toypki.Key()))).Join(s.group)
	}
	assert.LessOrEqual(t, len(s.Dump()["mail_outbox"]), notify.MaxMailNotices+1)
	s.after(notify.MailInterval - time.Second)
	assert.Contains(t, s.after(time.Second, fmt.Sprintf("%s, and %d more", requestToAlice, flood-1)), "no room for 3 more")
	s.next()
}

func TestMailWaitsForADeadRelayAndBacksOff(t *testing.T) {
	s := newMailScene(t, byApproval)
	s.relay.Behave(mailtest.Behaviour{Down: true})
	s.bob.Join(s.group)
	s.after(0)
	for i, wait := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
		s.after(wait - time.Second)
		assert.Equal(t, i+1, s.relay.Connections())
		s.after(time.Second)
	}
	assert.Contains(t, s.status(s.alice).Description, "held up")
	scrape := httptest.NewRecorder()
	host := func() *gsi.Credential { return s.Host }
	writable := func(context.Context) error { return nil }
	metrics.New(metrics.State{DB: s.DB(), CheckWritable: writable, Trust: s.CA.Trust, Host: host, Credentials: func() []*hostcert.Files { return nil }, Now: s.Clock.Now}).Handler().
		ServeHTTP(scrape, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	assert.Contains(t, scrape.Body.String(), "gridshare_mail_waiting 1\n")
	assert.Contains(t, scrape.Body.String(), "gridshare_mail_failing 1\n")

	s.Restart()
	s.relay.Behave(mailtest.Behaviour{})
	s.after(time.Hour, requestToAlice)
	s.next()
}

func TestARefusedAddressHoldsUpNobodyElse(t *testing.T) {
	s := newMailScene(t, byApproval)
	s.relay.Behave(mailtest.Behaviour{Refuses: "alice@example.org"})
	s.status(s.carol)
	s.bob.Join(s.group)
	s.Clock.Advance(time.Second)
	s.add(s.carol)
	s.after(0, "carol: optics: you are invited")
	assert.Contains(t, s.status(s.alice).Description, "refuses that address")
}

func TestAHangingRelayDelaysNoCallAndNoOtherSenderRepeatsTheMail(t *testing.T) {
	s := newMailScene(t, byApproval)
	reached, release, done := make(chan struct{}), make(chan struct{}), make(chan error)
	s.relay.Behave(mailtest.Behaviour{Greeting: func() { close(reached); <-release }})
	s.bob.Join(s.group)
	go func() { done <- s.Container.DoChores(t.Context()) }()
	<-reached
	s.relay.Behave(mailtest.Behaviour{})
	s.carol.Join(s.group)
	s.after(0) // like another replica, this shares only the database with the sender that hangs
	close(release)
	require.NoError(t, <-done)
	assert.NotContains(t, s.after(0, requestToAlice), "Carol")
	assert.NotContains(t, s.next(requestToAlice), "Bob")
}

func TestTextAddsNoHeaderOrRecipient(t *testing.T) {
	t.Parallel()
	relay := mailtest.Start(t)
	client := mail.Relay{Server: relay.Server, Security: mail.Loopback, TLS: &tls.Config{}, From: "gridshare@example.org"}
	const text = "x\r\nBcc: eve@example.org\r\n.\r\nRCPT TO:<eve@example.org>\r\n"
	require.NoError(t, client.Send(t.Context(), mail.Message{ID: "1", To: "alice@example.org", Subject: text, Body: text}))
	require.Error(t, client.Send(t.Context(), mail.Message{ID: "2", To: "alice@example.org" + text}))
	mails := relay.Take()
	require.Len(t, mails, 1)
	assert.Equal(t, "alice@example.org", mails[0].To)
	assert.Empty(t, mails[0].Header.Get("Bcc"))
	assert.Contains(t, mails[0].Body, "\n.\nRCPT")
}

func presenting(host *gsi.Credential) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{host.TLSCertificate()}}
}

// check returns what admin check finds of the relay.
func (s *mailScene) check() (found string) {
	for _, f := range admin.Check(s.t.Context(), s.Config, "", s.Clock.Now()) {
		if f.Topic == "mail" {
			found += fmt.Sprintf("%s: %s\n", f.Level, f.Message)
		}
	}
	return found
}

func TestTheRelayMustProveItselfWhereTLSIsRequired(t *testing.T) {
	s := newMailScene(t, byApproval)
	assert.Regexp(t, "^ok: .* in plain text on loopback", s.check())
	s.Config.Mail.TLS = "starttls"
	s.Restart()
	s.bob.Join(s.group)
	stranger, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	for says, offer := range map[string]*tls.Config{"does not support STARTTLS": nil, "not trusted": presenting(stranger.Host())} {
		s.relay.Behave(mailtest.Behaviour{TLS: offer})
		s.after(time.Hour)
		assert.Regexp(t, "^error: .*"+says, s.check())
	}
	s.relay.Behave(mailtest.Behaviour{TLS: presenting(s.Host)})
	assert.Regexp(t, "^ok: .* over TLS", s.check())
	s.after(time.Hour, requestToAlice)

	s.Config.Mail.TLS = "implicit"
	s.relay.Behave(mailtest.Behaviour{TLS: presenting(s.Host), Implicit: true})
	assert.Regexp(t, "^ok: .* over TLS", s.check())

	_, err = s.alice.Group(s.group).SetRenewal(t.Context(), &stubs.SetRenewal{Renewal: &stubs.Renewal{
		Server: s.relay.Server.String(), Username: "alice", Until: s.alice.Store(s.group, aDay).ProxyExpires,
	}})
	require.ErrorContains(t, err, "allow", "the relay is allowed for mail alone")
}

func TestTheRelaysPasswordReachesNoLog(t *testing.T) {
	s := newMailScene(t, byApproval)
	file := filepath.Join(t.TempDir(), "password")
	s.Config.Mail.Username, s.Config.Mail.PasswordFile = "gridshare", file
	s.Stop()
	require.ErrorContains(t, s.Start(), "mail.password_file")
	require.NoError(t, os.WriteFile(file, []byte("outdated\n"), 0o600))
	s.Restart()
	s.relay.Behave(mailtest.Behaviour{Password: "sesame", TLS: presenting(s.Host)})
	s.bob.Join(s.group)
	s.next()
	for _, said := range []string{s.Log(), s.check()} {
		assert.Contains(t, said, "refuses the user name or password")
		assert.NotContains(t, said, "outdated")
		assert.NotContains(t, said, base64.StdEncoding.EncodeToString([]byte("\x00gridshare\x00outdated")))
	}
	require.NoError(t, os.WriteFile(file, []byte("sesame\r\n"), 0o600))
	s.next(requestToAlice)
}
