// Package ftptest is a small GridFTP server for tests that have only Go. It serves the machine's own files to any client
// that shows a certificate, with the habits of Globus that matter to the gateway, and can be made to misbehave.
// Package gridrig runs the real one.
package ftptest

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Server listens on loopback until its test ends.
type Server struct {
	Address string // localhost:PORT
	// Logins counts the control connections so far, and Connected those that are open.
	Logins, Connected atomic.Int64

	mu       sync.Mutex
	handlers map[string]Handler
	commands []string
	conns    []net.Conn
}

// A Handler answers a command.
type Handler func(c *Conn, argument string)

// Start starts a server with a host's credential.
func Start(t testing.TB, host *gsi.Credential) *Server {
	t.Helper()
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	require.NoError(t, err)
	s := &Server{Address: fmt.Sprint("localhost:", listener.Addr().(*net.TCPAddr).Port), handlers: handlers()}
	config := &tls.Config{
		Certificates: []tls.Certificate{host.TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go s.serve(conn, config)
		}
	}()
	t.Cleanup(func() {
		listener.Close()
		s.HangUp()
	})
	return s
}

// Handle replaces the handler of a command, and returns the one that it had.
func (s *Server) Handle(verb string, handler Handler) Handler {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.handlers[verb]
	s.handlers[verb] = handler
	return before
}

// Answer has a command answered with a fixed reply.
func (s *Server) Answer(verb, reply string) { s.Handle(verb, fixed(reply)) }

func fixed(reply string) Handler { return func(c *Conn, _ string) { c.Reply(reply) } }

// ActLikeDCache has the server protect no data connection, pretend to authenticate them, and show no links.
func (s *Server) ActLikeDCache() {
	s.Answer("FEAT", "211-OK\r\n MLST Size*;Type*;Modify*;Unique*;\r\n211 End")
	s.Answer("DCSC", "500 Command not understood")
	s.Answer("MLSR", "500 Command not understood")
	s.Answer("DCAU", "202 data channel authentication not supported")
	s.Answer("PROT", "534 Will accept only Clear protection level")
}

// Commands returns all the commands that have come over a protected control connection.
func (s *Server) Commands() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.commands)
}

// HangUp closes every control connection.
func (s *Server) HangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
}

// A Conn is one control connection.
type Conn struct {
	Socket  net.Conn    // beneath the protection
	DataTLS *tls.Config // from DCSC; nil for data in clear

	secured    *tls.Conn
	passive    net.Listener
	sizesOnly  bool // in listings
	renameFrom string
}

// Reply sends a protected reply.
func (c *Conn) Reply(text string) { fmt.Fprint(c.secured, text+"\r\n") }

func (s *Server) serve(socket net.Conn, config *tls.Config) {
	s.Logins.Add(1)
	s.Connected.Add(1)
	defer s.Connected.Add(-1)
	defer socket.Close()
	s.mu.Lock()
	s.conns = append(s.conns, socket)
	s.mu.Unlock()

	t := &tunnel{Conn: socket, lines: bufio.NewReader(socket)}
	c := &Conn{Socket: socket, secured: tls.Server(t, config)}
	defer c.stopListening()
	commands := bufio.NewReader(c.secured)
	fmt.Fprint(socket, "220 Ready\r\n")
	if delegation, err := commands.ReadByte(); err != nil || delegation != '0' {
		return
	}
	t.established = true
	fmt.Fprint(socket, "235 Welcome\r\n")
	for {
		line, err := commands.ReadString('\n')
		if err != nil {
			return
		}
		line = strings.TrimSuffix(line, "\r\n")
		verb, argument, _ := strings.Cut(line, " ")
		s.mu.Lock()
		s.commands = append(s.commands, line)
		handler := s.handlers[verb]
		s.mu.Unlock()
		if handler == nil {
			handler = fixed("500 Invalid command")
		}
		handler(c, argument)
	}
}

// A tunnel carries TLS records in FTP's commands and replies (RFC 2228).
type tunnel struct {
	net.Conn
	lines                *bufio.Reader
	established, pending bool // pending: an ADAT has not been answered
	in, out              bytes.Buffer
}

func (t *tunnel) Write(record []byte) (int, error) {
	if !t.established {
		return t.out.Write(record)
	}
	_, err := fmt.Fprintf(t.Conn, "632 %s\r\n", base64.StdEncoding.EncodeToString(record))
	return len(record), err
}

func (t *tunnel) Read(p []byte) (int, error) {
	for t.in.Len() == 0 {
		if t.pending && !t.established {
			fmt.Fprintf(t.Conn, "335 ADAT=%s\r\n", base64.StdEncoding.EncodeToString(t.out.Bytes()))
			t.out.Reset()
		}
		line, err := t.lines.ReadString('\n')
		if err != nil {
			return 0, err
		}
		verb, token, _ := strings.Cut(strings.TrimSpace(line), " ")
		if t.pending = verb == "ADAT"; verb == "AUTH" {
			fmt.Fprint(t.Conn, "334 ADAT must follow\r\n")
			continue
		}
		records, err := base64.StdEncoding.DecodeString(token)
		if err != nil {
			return 0, err
		}
		t.in.Write(records)
	}
	return t.in.Read(p)
}
