package gridftp

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"fmt"
	"net"
	"strings"
)

// A tunnel carries the records of a TLS connection in FTP's commands and replies (RFC 2228): in ADAT during the
// handshake, and in ENC from then on.
type tunnel struct {
	net.Conn
	lines       *bufio.Reader
	established bool

	unsent bytes.Buffer // records during the handshake, and then whole commands
	unread bytes.Buffer // records
}

func newTunnel(conn net.Conn) *tunnel {
	return &tunnel{Conn: conn, lines: bufio.NewReaderSize(conn, maxLineBytes)}
}

// Write keeps a record until an answer is awaited, so that several commands leave in one packet.
func (t *tunnel) Write(record []byte) (int, error) {
	if t.established {
		t.unsent.WriteString("ENC " + base64.StdEncoding.EncodeToString(record) + "\r\n")
	} else {
		t.unsent.Write(record)
	}
	return len(record), nil
}

func (t *tunnel) Read(p []byte) (int, error) {
	for t.unread.Len() == 0 {
		var err error
		if t.established {
			err = t.receive()
		} else {
			err = t.exchange(335)
		}
		if err != nil {
			return 0, err
		}
	}
	return t.unread.Read(p)
}

// ask sends a command in clear, and wants a certain code.
func (t *tunnel) ask(command string, code int) (reply, error) {
	if _, err := t.Conn.Write([]byte(command + "\r\n")); err != nil {
		return reply{}, err
	}
	r, err := readReply(t.lines)
	if err != nil {
		return reply{}, err
	}
	return r, r.want(code)
}

// exchange sends one flight of the handshake, and keeps the server's.
func (t *tunnel) exchange(code int) error {
	flight := base64.StdEncoding.EncodeToString(t.unsent.Bytes())
	t.unsent.Reset()
	r, err := t.ask("ADAT "+flight, code)
	if err != nil {
		return err
	}
	if token, found := strings.CutPrefix(r.lines[0], "ADAT="); found {
		return t.decode(token)
	}
	return nil
}

// receive sends the commands that wait, and takes in one line. Anyone on the path could write a line in clear, so none
// passes for a reply.
func (t *tunnel) receive() error {
	if _, err := t.unsent.WriteTo(t.Conn); err != nil {
		return err
	}
	line, err := readLine(t.lines)
	if err != nil {
		return err
	}
	code, token, _, _ := splitCode(line)
	if code == closing {
		return &ReplyError{Code: code} // which anyone could also do by breaking the connection
	}
	if code < 631 || code > 633 {
		return fmt.Errorf("%w: the line %.80q is not protected", ErrBadReply, line)
	}
	return t.decode(token)
}

func (t *tunnel) decode(token string) error {
	records, err := base64.StdEncoding.DecodeString(token)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrBadReply, err)
	}
	t.unread.Write(records)
	return nil
}
