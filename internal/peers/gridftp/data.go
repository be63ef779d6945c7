package gridftp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"time"
)

// abortTimeout is how long a server has to say why a data connection broke.
const abortTimeout = 5 * time.Second

// A transfer is a command whose data connection is open. It ends with finish or abort.
type transfer struct {
	net.Conn // with TLS, unless data travels in clear
	socket   net.Conn
	session  *Session
	unwatch  func() bool
	ended    *reply // the last reply, if it came at once
}

// startTransfer sends a command that moves data, and returns once the server has accepted it. When ctx ends, so does
// the data connection.
func (s *Session) startTransfer(ctx context.Context, command string) (*transfer, error) {
	address, machine, err := s.passive()
	if err != nil {
		return nil, err
	}
	socket, err := s.config.DialData(ctx, address, machine)
	if err != nil {
		return nil, &DataDialError{Address: address, Err: err}
	}
	t := &transfer{Conn: socket, socket: socket, session: s}
	t.unwatch = context.AfterFunc(ctx, t.reset)

	// The server accepts the command only after the handshake, but may refuse it before, and then shakes no hands.
	shaken := make(chan error, 1)
	if s.dataTLS == nil {
		shaken <- nil
	} else {
		secured := tls.Client(socket, s.dataTLS)
		t.Conn = secured
		setTimeout(socket, replyTimeout)
		go func() {
			err := secured.Handshake()
			if err != nil {
				t.reset()
			}
			shaken <- err
		}()
	}
	if err := t.request(command); err != nil {
		t.unwatch()
		t.reset()
		return nil, err
	}
	if err := <-shaken; err != nil {
		return nil, t.abort(fmt.Errorf("%w: the handshake on a data connection failed: %w", ErrBadReply, err))
	}
	return t, nil
}

func (t *transfer) request(command string) error {
	if err := t.session.send(command); err != nil {
		return err
	}
	r, err := t.session.next(replyTimeout)
	if err != nil || r.preliminary() {
		return err
	}
	t.ended = &r
	return t.session.expect(r, 226)
}

// outcome reads the command's last reply. Only 226 tells success.
func (t *transfer) outcome(timeout time.Duration) error {
	if t.ended != nil {
		return nil
	}
	r, err := t.session.final(timeout)
	if err != nil {
		return err
	}
	return t.session.expect(r, 226)
}

// finish ends a transfer whose data has all been read.
func (t *transfer) finish() error {
	t.unwatch()
	_ = t.Close() // the server's reply tells how it went
	return t.outcome(replyTimeout)
}

// abort breaks off a transfer, and leaves the session ready for another command, or closed. It returns the server's
// refusal if that names a cause, and otherwise why.
func (t *transfer) abort(why error) error {
	t.unwatch()
	t.reset()
	if refused, ok := errors.AsType[*ReplyError](t.outcome(abortTimeout)); ok && refused.Unwrap() != nil {
		return refused
	}
	return why
}

// reset breaks the data connection. An orderly close would pass for the end of an upload.
func (t *transfer) reset() {
	if tcp, ok := t.socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // the close that follows is the next best thing
	}
	_ = t.socket.Close()
}

func (t *transfer) Read(p []byte) (int, error) {
	setTimeout(t.socket, stallTimeout)
	return t.Conn.Read(p)
}

func (t *transfer) Write(p []byte) (int, error) {
	setTimeout(t.socket, stallTimeout)
	return t.Conn.Write(p)
}

// A DataDialError is a failure of Config.DialData.
type DataDialError struct {
	Address string // as DialData was given it
	Err     error
}

func (e *DataDialError) Error() string {
	return fmt.Sprintf("data connection to %s: %v", e.Address, e.Err)
}
func (e *DataDialError) Unwrap() error { return e.Err }

// passive has the server listen for a data connection, and returns the arguments for DialData. PASV comes first, since
// by the standard only it can name another machine, as a server with data nodes must.
func (s *Session) passive() (address string, machine netip.Addr, err error) {
	control, err := netip.ParseAddrPort(s.tunnel.RemoteAddr().String())
	if err != nil {
		return "", machine, err
	}
	server, command, code := control.Addr().Unmap(), "PASV", 227
	if server.Is6() {
		command, code = "EPSV", 229
	}
	r, err := s.do(code, command)
	if err != nil {
		return "", machine, err
	}
	machine, port, err := parsePassive(r.text())
	if err != nil {
		return "", machine, err
	}
	if machine.IsValid() && !machine.IsUnspecified() && machine != server {
		return netip.AddrPortFrom(machine, port).String(), machine, nil
	}
	// The name is not looked up again: it may stand for several machines, and only this one listens.
	return net.JoinHostPort(s.host, strconv.Itoa(int(port))), server, nil
}

var (
	pasvAddress = regexp.MustCompile(`(\d+),(\d+),(\d+),(\d+),(\d+),(\d+)`)
	epsvAddress = regexp.MustCompile(`\(\|\d?\|([^|]*)\|(\d+)\|\)`)
)

// parsePassive reads the reply to PASV, or that to EPSV, which names a machine only if Globus is set up to.
func parsePassive(text string) (machine netip.Addr, port uint16, err error) {
	bad := fmt.Errorf("%w: the data address %.80q", ErrBadReply, text)
	if match := epsvAddress.FindStringSubmatch(text); match != nil {
		number, err := strconv.ParseUint(match[2], 10, 16)
		if err == nil && match[1] != "" {
			machine, err = netip.ParseAddr(match[1])
		}
		if err != nil || number == 0 {
			return machine, 0, bad
		}
		return machine.Unmap(), uint16(number), nil
	}
	match := pasvAddress.FindStringSubmatch(text)
	if match == nil {
		return machine, 0, bad
	}
	var octets [6]byte
	for i := range octets {
		number, err := strconv.ParseUint(match[i+1], 10, 8)
		if err != nil {
			return machine, 0, bad
		}
		octets[i] = byte(number)
	}
	if port = uint16(octets[4])<<8 | uint16(octets[5]); port == 0 {
		return machine, 0, bad
	}
	return netip.AddrFrom4([4]byte(octets[:4])), port, nil
}
