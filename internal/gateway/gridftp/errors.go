package gridftp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"syscall"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/peers/gridftp"
	"github.com/gridshare/gridshare/internal/refusal"
)

// kinds gives the Kind of each cause that a server names. The first that fits counts, since ENOTEMPTY is an ErrExist too.
var kinds = []struct {
	cause error
	kind  backend.Kind
}{
	{errors.ErrUnsupported, backend.ErrUnsupported},
	{syscall.ENOTEMPTY, backend.ErrNotEmpty},
	{syscall.ENOTDIR, backend.ErrNotDirectory},
	{syscall.EISDIR, backend.ErrIsDirectory},
	{syscall.ENOSPC, backend.ErrNoSpace},
	{syscall.ENAMETOOLONG, backend.ErrBadName},
	{fs.ErrNotExist, backend.ErrNotFound},
	{fs.ErrPermission, backend.ErrDenied},
	{fs.ErrExist, backend.ErrExists},
}

// explain puts an error of the client's as backend.Backend promises. The server's own words go only to the log.
func (s *storage) explain(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	server := s.account.server
	if content, ok := errors.AsType[contentError](err); ok {
		return content.error
	}
	if cause := context.Cause(ctx); errors.Is(err, cause) && !errors.Is(err, context.DeadlineExceeded) {
		return cause
	}
	if refused, ok := errors.AsType[*gridftp.ReplyError](err); ok {
		return fmt.Errorf("%w: %w", kindOf(err, refused), err)
	}
	if dial, ok := errors.AsType[*gridftp.DataDialError](err); ok {
		return fmt.Errorf("%w: %w", explainDial(server, dial), err)
	}
	var why error
	switch {
	case errors.Is(err, egress.ErrNotAllowed): // both at once, since each change costs the administrator a restart
		why = refusal.HostNotAllowed.Errorf("this server may not call %s: its administrator can allow that with "+
			"--allow-host %[1]s, and the storage's data ports with --allow-host %s",
			server, net.JoinHostPort(server.Host(), "FIRST-LAST"))
	case errors.Is(err, gridftp.ErrLogin):
		why = backend.ErrNotAdmitted
	case errors.Is(err, gridftp.ErrUnprotected):
		why = refusal.HostNotAllowed.Errorf("the storage at %s cannot authenticate and encrypt data connections; "+
			"share its https:// address instead, or this server's administrator can accept the risk "+
			"with --allow-clear-gridftp %[1]s", server)
	case errors.Is(err, gridftp.ErrBadPath):
		why = backend.ErrBadName
	case errors.Is(err, gridftp.ErrChanged):
		why = refusal.BadStorageAnswer.Errorf("the file or directory changed while it was being read; try again")
	case errors.Is(err, gridftp.ErrForgedEntry):
		why = refusal.UnsafePath.Errorf("the directory cannot be listed, since a name in it has a line break " +
			"and imitates another entry; ask the lender to rename it")
	case errors.Is(err, gridftp.ErrBadReply):
		return backend.BadAnswer(err)
	case hungUp(err):
		why = refusal.PeerUnreachable.Errorf("the storage at %s closed the connection; try again", server)
	default:
		return backend.Unreachable(server.String(), err)
	}
	return fmt.Errorf("%w: %w", why, err)
}

func kindOf(err error, refused *gridftp.ReplyError) backend.Kind {
	for _, known := range kinds {
		if errors.Is(err, known.cause) {
			return known.kind
		}
	}
	if refused.Closing() {
		return backend.ErrBusy
	}
	return backend.ErrFailed
}

// explainDial names a range of ports, since allowing the one that was refused would not help.
func explainDial(server egress.HostPort, dial *gridftp.DataDialError) error {
	if !errors.Is(dial, egress.ErrNotAllowed) {
		return refusal.PeerUnreachable.Errorf("the storage at %s sends its data by way of %s, which cannot be reached; "+
			"a firewall may be in the way", server, dial.Address)
	}
	host, _, _ := net.SplitHostPort(dial.Address)
	return refusal.HostNotAllowed.Errorf("this server may not call %s, where the storage wants a data connection. "+
		"GridFTP takes a new port for each: this server's administrator can allow them with --allow-host %s, "+
		"giving the storage's port_range, or 1024-65535 if it has none", dial.Address, net.JoinHostPort(host, "FIRST-LAST"))
}

// hungUp reports whether the server closed the control connection, with or without saying so.
func hungUp(err error) bool {
	refused, ok := errors.AsType[*gridftp.ReplyError](err)
	return (ok && refused.Closing()) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// markErrors lets explain tell the failure of an upload's content from one of the storage.
type markErrors struct{ io.Reader }

type contentError struct{ error }

func (m markErrors) Read(p []byte) (int, error) {
	n, err := m.Reader.Read(p)
	if err != nil && err != io.EOF {
		err = contentError{err}
	}
	return n, err
}
