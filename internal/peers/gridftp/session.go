// Package gridftp is a client of GridFTP servers (GFD.20, RFC 2228 and RFC 3659). It logs in with a proxy and delegates
// nothing. Files travel in stream mode, on a data connection that is authenticated and encrypted.
//
// Paths are absolute and literal. The server follows symbolic links, and Entry shows them.
package gridftp

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// loginTimeout covers all of Connect.
	loginTimeout = 30 * time.Second
	// replyTimeout is how long a server may take over a command that moves no data.
	replyTimeout = 2 * time.Minute
	// stallTimeout is how long a server may be silent in a transfer, or over a checksum.
	stallTimeout = 10 * time.Minute
	// noTimeout leaves a connection's deadline as it is.
	noTimeout time.Duration = 0
	// maxPathBytes is the longest path on Linux. It keeps a command within one TLS record, as servers need.
	maxPathBytes = 4095
)

var (
	// ErrLogin means that the server does not admit the proxy.
	ErrLogin = errors.New("login refused")
	// ErrUnprotected means that the server cannot authenticate and encrypt data connections.
	ErrUnprotected = errors.New("the server cannot protect data connections")
	// ErrBadReply means that the server broke the protocol or one of this package's limits.
	ErrBadReply = errors.New("not a valid GridFTP reply")
	// ErrBadPath means that a path cannot be put in a command. Nothing was sent.
	ErrBadPath = errors.New("GridFTP cannot name this path")
	// ErrChanged means that a file or a directory changed in a way that spoilt the reading of it.
	ErrChanged = errors.New("it changed while it was read")
	// ErrForgedEntry means that a name in a directory has a line break, after which it passes for another entry.
	ErrForgedEntry = errors.New("a name in the directory imitates an entry of its listing")
)

// Config says how to reach a server. Every function is required.
type Config struct {
	// Dial opens the control connection. It is the place to enforce which hosts may be called.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// DialData opens a data connection to the machine and port that the server chose. The address is HOST:PORT as an
	// allow-list would have it: with the server's own name, unless the machine is another.
	DialData func(ctx context.Context, address string, machine netip.Addr) (net.Conn, error)
	// TLS returns a configuration that verifies the named host and presents the proxy.
	TLS func(host string) *tls.Config
	// AllowClearData accepts a server that cannot protect data connections. One that can still does.
	AllowClearData bool
}

// A Session is a control connection that has logged in. It does one thing at a time, and is not for concurrent use.
// A context that ends during a call closes the session; a server's refusal does not.
type Session struct {
	config  Config
	host    string
	tunnel  *tunnel
	secured *tls.Conn
	replies *bufio.Reader
	dataTLS *tls.Config // nil when data travels in clear
	closed  atomic.Bool

	showsLinks bool
}

// Connect logs in at HOST:PORT.
func Connect(ctx context.Context, address string, config Config) (*Session, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	conn, err := config.Dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	s := &Session{config: config, host: host, tunnel: newTunnel(conn)}
	if err := s.login(ctx); err != nil {
		s.Close()
		return nil, loginError(err)
	}
	return s, nil
}

func (s *Session) login(ctx context.Context) (err error) {
	defer s.watch(ctx)(&err)
	if err := s.handshake(); err != nil {
		return err
	}
	// This user name asks for the account that the grid-mapfile gives.
	r, err := s.ask("USER :globus-mapping:")
	if err == nil && r.code == 331 {
		r, err = s.ask("PASS dummy")
	}
	if err == nil && r.code != 200 { // dCache's way to say 230
		err = r.want(230)
	}
	if err != nil {
		return err
	}
	if _, err := s.do(200, "TYPE I"); err != nil { // or else the server rewrites line ends
		return err
	}
	if err := s.learnFeatures(); err != nil {
		return err
	}
	return s.protectData()
}

func (s *Session) learnFeatures() error {
	r, err := s.do(211, "FEAT")
	if err != nil {
		return err
	}
	features := strings.ToLower(r.text())
	s.showsLinks = strings.Contains(features, "unix.slink") && strings.Contains(features, "\n mlsr\n")
	return s.selectFacts(allFacts)
}

// ShowsLinks reports whether the server shows every symbolic link, as Globus does and dCache does not.
func (s *Session) ShowsLinks() bool { return s.showsLinks }

// loginError tells a refusal of the proxy from a server that is busy or broken. The reply's words are kept from naming a
// cause: they are not about any file, and may have come before the server was verified.
func loginError(err error) error {
	refused, ok := errors.AsType[*ReplyError](err)
	switch {
	case !ok:
		return err
	case refused.Code >= 530 && refused.Code <= 535:
		return fmt.Errorf("%w: %s", ErrLogin, refused.Error())
	}
	return fmt.Errorf("log in: %.400q: %w", refused.Text, &ReplyError{Code: refused.Code})
}

func (s *Session) handshake() error {
	greeting, err := readReply(s.tunnel.lines)
	if err != nil {
		return err
	}
	if err := greeting.want(220); err != nil {
		return err
	}
	if _, err := s.tunnel.ask("AUTH GSSAPI", 334); err != nil {
		return err
	}
	config := s.config.TLS(s.host).Clone()
	config.DynamicRecordSizingDisabled = true // a command must not be split
	s.secured = tls.Client(s.tunnel, config)
	if err := s.secured.Handshake(); err != nil {
		return err
	}
	if s.tunnel.unsent.Len() > 0 { // in TLS 1.3 the client speaks last
		if err := s.tunnel.exchange(335); err != nil {
			return err
		}
	}
	const noDelegation = "0"
	if _, err := s.secured.Write([]byte(noDelegation)); err != nil {
		return err
	}
	if err := s.tunnel.exchange(235); err != nil {
		return err
	}
	s.tunnel.established, s.replies = true, bufio.NewReaderSize(s.secured, maxLineBytes)
	return nil
}

// ServerChain returns the certificates that the server showed at login.
func (s *Session) ServerChain() []*x509.Certificate {
	return s.secured.ConnectionState().PeerCertificates
}

// Close ends the session. It may be called during any other method, which then fails.
func (s *Session) Close() {
	s.closed.Store(true)
	_ = s.tunnel.Close() // nothing is left to send
}

// Closed reports whether the session has ended, as it does when its connection fails.
func (s *Session) Closed() bool { return s.closed.Load() }

// watch breaks the connection when ctx ends. The function that it returns ends the watch, and then gives the context's
// cause in place of an error that may have come of it.
func (s *Session) watch(ctx context.Context) func(*error) {
	stop := context.AfterFunc(ctx, s.Close)
	return func(err *error) {
		if !stop() {
			s.Close()
			if *err != nil {
				*err = context.Cause(ctx)
			}
		}
	}
}

// send queues a command, which leaves when a reply is awaited.
func (s *Session) send(command string) error {
	if s.Closed() {
		return net.ErrClosed
	}
	_, err := s.secured.Write([]byte(command + "\r\n"))
	if err != nil {
		s.Close()
	}
	return err
}

// next reads one reply. After a failure nobody knows which command the next would answer, so the session ends.
func (s *Session) next(timeout time.Duration) (reply, error) {
	if timeout != noTimeout {
		setTimeout(s.tunnel, timeout)
	}
	r, err := readReply(s.replies)
	if err == nil && r.code == closing {
		err = &ReplyError{Code: r.code, Text: r.text()}
	}
	if err != nil {
		s.Close()
	}
	return r, err
}

// final reads the last reply to a command, passing over reports of progress.
func (s *Session) final(timeout time.Duration) (reply, error) {
	for {
		if r, err := s.next(timeout); err != nil || !r.preliminary() {
			return r, err
		}
	}
}

func (s *Session) ask(command string) (reply, error) {
	if err := s.send(command); err != nil {
		return reply{}, err
	}
	return s.final(replyTimeout)
}

// do sends a command, and wants a certain code.
func (s *Session) do(code int, command string) (reply, error) {
	r, err := s.ask(command)
	if err != nil {
		return reply{}, err
	}
	return r, s.expect(r, code)
}

// expect is reply.want, and also ends a session whose server seems to be answering another command.
func (s *Session) expect(r reply, code int) error {
	err := r.want(code)
	if errors.Is(err, ErrBadReply) {
		s.Close()
	}
	return err
}

// setTimeout has no error, since it fails only on a closed connection, as reading and writing then do.
func setTimeout(conn net.Conn, timeout time.Duration) { _ = conn.SetDeadline(time.Now().Add(timeout)) }
