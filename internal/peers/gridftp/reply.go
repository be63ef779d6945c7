package gridftp

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"syscall"
)

const (
	// maxLineBytes leaves room for the longest path and the escaped target of a link on one line, in base64.
	maxLineBytes = 32 << 10
	// maxReplyBytes bounds all the lines of one reply.
	maxReplyBytes = 128 << 10
	// closing is the code with which a server ends a connection, or turns one away.
	closing = 421
)

// A reply is a server's answer to a command (RFC 959, section 4.2).
type reply struct {
	code  int
	lines []string // the first and the last without their code
}

func (r reply) text() string { return strings.Join(r.lines, "\n") }

// preliminary reports whether another reply to the same command will follow.
func (r reply) preliminary() bool { return r.code < 200 }

// want returns the reply as an error unless it has the given code.
func (r reply) want(code int) error {
	switch {
	case r.code == code:
		return nil
	case r.code >= 400:
		return &ReplyError{Code: r.code, Text: r.text()}
	}
	return fmt.Errorf("%w: the code %d where %d was due", ErrBadReply, r.code, code)
}

func readReply(from *bufio.Reader) (reply, error) {
	line, err := readLine(from)
	if err != nil {
		return reply{}, err
	}
	// After a TLS 1.3 handshake, Globus sends a zero byte that belongs to no reply.
	code, text, last, ok := splitCode(strings.TrimPrefix(line, "\x00"))
	if !ok {
		return reply{}, fmt.Errorf("%w: the line %.80q has no code", ErrBadReply, line)
	}
	r := reply{code, []string{text}}
	for size := len(line); !last; {
		if line, err = readLine(from); err != nil {
			return reply{}, err
		}
		if size += len(line) + len("\r\n"); size > maxReplyBytes {
			return reply{}, fmt.Errorf("%w: a reply of over %d bytes", ErrBadReply, maxReplyBytes)
		}
		if again, text, ends, ok := splitCode(line); ok && again == code {
			line, last = text, ends
		}
		r.lines = append(r.lines, line)
	}
	return r, nil
}

// splitCode takes apart "250-text", or "250 text", which ends a reply.
func splitCode(line string) (code int, text string, last, ok bool) {
	if len(line) < len("250 ") || line[0] < '1' || line[0] > '6' || (line[3] != ' ' && line[3] != '-') {
		return 0, "", false, false
	}
	code, err := strconv.Atoi(line[:3])
	return code, line[4:], line[3] == ' ', err == nil
}

// readLine returns a line of the control channel, without its end. The reader's buffer bounds its length.
func readLine(from *bufio.Reader) (string, error) {
	line, err := from.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", fmt.Errorf("%w: a line of over %d bytes", ErrBadReply, from.Size())
	}
	if err != nil {
		return "", err
	}
	return strings.TrimSuffix(string(line[:len(line)-1]), "\r"), nil
}

// A ReplyError is a server's refusal of a command. Where the server names a cause, errors.Is finds it as the
// operating system would give it: fs.ErrNotExist, fs.ErrPermission, syscall.ENOSPC and so on.
type ReplyError struct {
	Code int
	Text string // the server's own words, which may name paths that the caller never gave
}

func (e *ReplyError) Error() string {
	return fmt.Sprintf("the server answered %d %.400q", e.Code, e.Text)
}

// Closing reports whether the server has ended the connection, or turned it away, as it does when it is busy.
func (e *ReplyError) Closing() bool { return e.Code == closing }

// causes maps the words of Globus and dCache to errors.
var causes = []struct {
	words string
	err   error
}{
	{"no such file or directory", fs.ErrNotExist}, {"not found", fs.ErrNotExist}, {"c=path_not_found", fs.ErrNotExist},
	{"permission denied", fs.ErrPermission}, {"c=permission_denied", fs.ErrPermission},
	{"operation not permitted", fs.ErrPermission}, {"read-only file system", fs.ErrPermission},
	{"path not allowed", fs.ErrPermission}, {"path_not_allowed", fs.ErrPermission},
	{"file exists", fs.ErrExist}, {"already exists", fs.ErrExist},
	{"not empty", syscall.ENOTEMPTY}, {"not a directory", syscall.ENOTDIR}, {"is a directory", syscall.EISDIR},
	{"no space left on device", syscall.ENOSPC}, {"quota exceeded", syscall.ENOSPC},
	{"file name too long", syscall.ENAMETOOLONG}, {"too many levels of symbolic links", syscall.ELOOP},
}

// Unwrap returns the cause that the reply names, or nil. Replies repeat the path before they give the cause, so the
// last known words count, and a file called "not found" misleads nobody.
func (e *ReplyError) Unwrap() error {
	var cause error
	text, latest := strings.ToLower(e.Text), -1
	for _, known := range causes {
		if at := strings.LastIndex(text, known.words); at > latest {
			cause, latest = known.err, at
		}
	}
	return cause
}
