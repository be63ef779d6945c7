// Package mailtest is a small SMTP relay on loopback, which keeps what it is sent.
//
//	relay := mailtest.Start(t)
//	bed := testbed.New(t, relay.Configure)
//	alice := bed.UserWithMail("Alice")
//	...
//	bed.DoChores()
//	mails := relay.Take()
package mailtest

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"net/textproto"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/egress"
)

// Mail is a message as the relay took it.
type Mail struct {
	To        string // the recipients of the envelope, with a space between two
	Header    mail.Header
	Subject   string
	Body      string
	Encrypted bool
}

// Behaviour is what the relay offers and refuses. With the zero value it takes any mail, in plain text.
type Behaviour struct {
	TLS      *tls.Config // offered by STARTTLS
	Implicit bool        // TLS from the first byte instead
	Password string      // required, with any user name; a wrong one is quoted back
	Refuses  string      // a recipient
	Down     bool        // it hangs up at once
	Greeting func()      // called before each greeting, which it may hold up
}

// Relay stops when its test ends.
type Relay struct {
	Server egress.HostPort

	mu          sync.Mutex
	behaviour   Behaviour
	mails       []Mail
	connections int
}

// Start starts a relay.
func Start(t testing.TB) *Relay {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &Relay{}
	r.Server, err = egress.ParseHostPort(listener.Addr().String())
	require.NoError(t, err)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go r.serve(conn)
		}
	}()
	return r
}

// Configure points a container's [mail] at the relay.
func (r *Relay) Configure(config *container.Config) {
	config.Mail = container.MailConfig{Server: r.Server, From: "gridshare@example.org"}
}

// Behave applies to the connections that follow.
func (r *Relay) Behave(b Behaviour) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.behaviour = b
}

// Take returns the mails that have come since the last call.
func (r *Relay) Take() (mails []Mail) {
	r.mu.Lock()
	defer r.mu.Unlock()
	mails, r.mails = r.mails, nil
	return mails
}

// Connections counts all that were made.
func (r *Relay) Connections() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.connections
}

func (r *Relay) serve(conn net.Conn) {
	defer conn.Close()
	r.mu.Lock()
	s := session{Behaviour: r.behaviour, relay: r, conn: conn, text: textproto.NewConn(conn)}
	r.connections++
	r.mu.Unlock()
	if s.Greeting != nil {
		s.Greeting()
	}
	if s.Implicit {
		s.encrypt()
	}
	for reply := "220 mailtest"; !s.Down && s.text.PrintfLine("%s", reply) == nil; {
		if strings.HasPrefix(reply, "220 TLS") {
			s.encrypt()
		}
		line, err := s.text.ReadLine()
		if err != nil {
			return
		}
		reply = s.answer(line)
	}
}

type session struct {
	Behaviour
	relay               *Relay
	conn                net.Conn
	text                *textproto.Conn
	encrypted, loggedIn bool
	to                  []string
}

func (s *session) encrypt() {
	s.text, s.encrypted = textproto.NewConn(tls.Server(s.conn, s.TLS)), true
}

func (s *session) answer(line string) string {
	switch verb, rest, _ := strings.Cut(line, " "); verb {
	case "EHLO":
		if s.TLS != nil && !s.encrypted {
			return "250-mailtest\r\n250-STARTTLS\r\n250 AUTH PLAIN"
		}
		return "250-mailtest\r\n250 AUTH PLAIN"
	case "STARTTLS":
		return "220 TLS follows"
	case "AUTH":
		login, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(rest, "PLAIN "))
		if s.loggedIn = strings.HasSuffix(string(login), "\x00"+s.Password); !s.loggedIn {
			return "535 wrong: " + rest + " " + string(login)
		}
		return "235 welcome"
	case "MAIL":
		if s.to = nil; s.Password != "" && !s.loggedIn {
			return "530 log in first"
		}
	case "RCPT":
		to := strings.Trim(strings.TrimPrefix(rest, "TO:"), "<>")
		if to == s.Refuses {
			return "550 no such user"
		}
		s.to = append(s.to, to)
	case "DATA":
		if err := s.receive(); err != nil {
			return "554 " + err.Error()
		}
	case "QUIT":
		return "221 bye"
	}
	return "250 ok"
}

func (s *session) receive() error {
	if err := s.text.PrintfLine("354 go on"); err != nil {
		return err
	}
	raw, err := s.text.ReadDotBytes()
	if err != nil {
		return err
	}
	m, err := Parse(raw)
	if err != nil {
		return err
	}
	m.To, m.Encrypted = strings.Join(s.to, " "), s.encrypted
	s.relay.mu.Lock()
	defer s.relay.mu.Unlock()
	s.relay.mails = append(s.relay.mails, m)
	return nil
}

// Parse decodes the header, subject and body of a message in quoted-printable.
func Parse(raw []byte) (Mail, error) {
	message, err := mail.ReadMessage(bytes.NewReader(raw))
	if err != nil {
		return Mail{}, err
	}
	body, err := io.ReadAll(quotedprintable.NewReader(message.Body))
	if err != nil {
		return Mail{}, err
	}
	subject, err := new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
	return Mail{Header: message.Header, Subject: subject, Body: strings.ReplaceAll(string(body), "\r\n", "\n")}, err
}
