package gridftp_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/ftptest"
)

func TestADownloadThatIsNotConfirmedLacksItsEnd(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	honest := w.standIn.Handle("RETR", nil)
	for name, retr := range map[string]ftptest.Handler{
		"short":        func(c *ftptest.Conn, _ string) { c.Send("01234", "226 Done") },
		"long":         func(c *ftptest.Conn, _ string) { c.Send("0123456789x", "226 Done") },
		"failed":       func(c *ftptest.Conn, _ string) { c.Send("0123456789", "451 Input/output error") },
		"another code": func(c *ftptest.Conn, _ string) { c.Send("0123456789", "250 Done") },
		"confirmed in clear": func(c *ftptest.Conn, _ string) {
			_ = c.Transfer(func(data net.Conn) error { _, err := io.WriteString(data, "0123456789"); return err })
			fmt.Fprint(c.Socket, "226 Done\r\n")
		},
		"replaced": func(c *ftptest.Conn, path string) {
			if assert.NoError(t, os.WriteFile(path, []byte("another file"), 0o644)) {
				c.Send("another fi", "226 Done")
			}
		},
		"from an impostor": func(c *ftptest.Conn, path string) {
			own := c.DataTLS
			c.DataTLS = &tls.Config{Certificates: []tls.Certificate{w.ca.Host().TLSCertificate()}}
			honest(c, path)
			c.DataTLS = own
		},
		"in clear after all": func(c *ftptest.Conn, path string) {
			own := c.DataTLS
			c.DataTLS = nil
			honest(c, path)
			c.DataTLS = own
		},
	} {
		w.standIn.Handle("RETR", retr)
		got, err := w.read("a.txt", backend.Whole)
		require.Error(t, err, name)
		assert.Less(t, len(got), 10, name)

		w.put("share/a.txt", "0123456789")
		w.standIn.Handle("RETR", honest)
		assert.Equal(t, "0123456789", w.mustRead("a.txt"), "after %s", name)
	}

	w.put("share/empty", "")
	w.standIn.Handle("RETR", func(c *ftptest.Conn, _ string) { c.Send("", "451 Input/output error") })
	_, err := w.share().Read(t.Context(), w.path("empty"), backend.Whole)
	require.ErrorIs(t, err, backend.ErrFailed)
}

func TestAnUploadThatIsNotConfirmedFails(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	swallow := func(reply string) ftptest.Handler {
		return func(c *ftptest.Conn, _ string) {
			_ = c.Transfer(func(data net.Conn) error { _, err := io.Copy(io.Discard, data); return err })
			c.Reply(reply)
		}
	}
	write := func(content io.Reader) error { return w.share().Write(t.Context(), w.path("a.txt"), content, -1) }
	stalled, feed := io.Pipe()
	defer feed.Close()

	w.standIn.Handle("STOR", swallow("226 Done"))
	refused(t, write(strings.NewReader("the file has another size")), refusal.BadStorageAnswer)
	w.standIn.Handle("STOR", swallow("451 Input/output error"))
	require.ErrorIs(t, write(strings.NewReader("0123456789")), backend.ErrFailed)
	w.standIn.Handle("STOR", func(c *ftptest.Conn, _ string) { c.Send("", "226 Done") })
	refused(t, write(stalled), refusal.BadStorageAnswer)
	w.standIn.Handle("STOR", func(c *ftptest.Conn, _ string) { c.Send("", "500 System error in write: No space left on device") })
	require.ErrorIs(t, write(stalled), backend.ErrNoSpace)
}

func TestAListingThatIsNotConfirmedFails(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for listing, reply := range map[string]string{
		"": "451 Input/output error", "Size=1; cut sho": "226 Done", "nonsense\r\n": "226 Done",
	} {
		w.standIn.Handle("MLSD", func(c *ftptest.Conn, _ string) { c.Send(listing, reply) })
		_, err := w.list("")
		require.Error(t, err, listing)
	}
}

// Globus fails a listing with "No such file or directory" when a member vanishes in the middle of it.
func TestAListingOutlivesAMemberThatVanishes(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	const vanished, done = "550 System error in lstat: No such file or directory", "226 Done"
	list := func(attempts ...[2]string) ([]string, error) { // each has its names, and its reply
		var next atomic.Int64
		w.standIn.Handle("MLSD", func(c *ftptest.Conn, _ string) {
			attempt, listing := attempts[min(int(next.Add(1)), len(attempts))-1], ""
			for name := range strings.FieldsSeq(attempt[0]) {
				listing += "Type=file; " + name + "\r\n"
			}
			c.Send(listing, attempt[1])
		})
		entries, err := w.list("")
		return slices.Sorted(maps.Keys(entries)), err
	}
	checked := [2]string{"", done} // the listing that looks for forged entries

	names, err := list([2]string{"", vanished}, checked, [2]string{"a b c", vanished}, [2]string{"a b c d", done})
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b", "c", "d"}, names)

	_, err = list(checked, [2]string{"c d e", vanished}, [2]string{"c d e a", done})
	refused(t, err, refusal.BadStorageAnswer) // without an order, there is no telling where to go on
	_, err = list([2]string{"", vanished})
	refused(t, err, refusal.BadStorageAnswer)
	require.NotErrorIs(t, err, backend.ErrNotFound, "the directory is there")
}

func TestASilentServerHoldsNoRequestBeyondItsContext(t *testing.T) {
	t.Parallel()
	for _, verb := range []string{"PASS", "MLST", "PASV", "RETR"} {
		w := newWorld(t)
		ctx, cut := context.WithCancelCause(t.Context())
		why := errors.New("out of time")
		w.standIn.Handle(verb, func(*ftptest.Conn, string) { cut(why) })
		_, err := w.share().Read(ctx, w.path("a.txt"), backend.Whole)
		assert.Equal(t, why, err, verb)
		w.awaitConnected(0)
	}
}

func TestDataInClearNeedsTheAdministratorsLeaveForThatServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.standIn.Answer("DCAU", "202 Not really")
	refused(t, w.probe(), refusal.HostNotAllowed)

	w.standIn.ActLikeDCache()
	w.config.AllowClear = w.allow("other.example.org:2811")
	assert.Contains(t, refused(t, w.reconfigured().probe(), refusal.HostNotAllowed), "--allow-clear-gridftp "+w.address)

	w.config.AllowClear = w.allow(w.address)
	assert.Equal(t, "0123456789", w.reconfigured().mustRead("a.txt"))
	share := w.share()
	require.NoError(t, share.Write(t.Context(), w.path("b.txt"), strings.NewReader("b"), 1))
	assert.Equal(t, "b", w.mustRead("b.txt"))
	assert.False(t, share.SeesLinks())
}

func TestLeaveForDataInClearIsUsedOnlyInNeed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.config.AllowClear = w.allow(w.address)
	w.reconfigured().mustRead("a.txt")
	assert.Contains(t, w.standIn.Commands(), "PROT P")
	assert.NotContains(t, w.standIn.Commands(), "DCAU N")
}

func TestDataConnectionsObeyTheAllowList(t *testing.T) {
	onEveryServer(t, func(t *testing.T, w *world) {
		w.config.Allow = w.allow(w.address)
		assert.Contains(t, refused(t, w.reconfigured().probe(), refusal.HostNotAllowed), "--allow-host localhost:FIRST-LAST")
		refused(t, w.share().Write(t.Context(), w.path("a.txt"), strings.NewReader(""), 0), refusal.HostNotAllowed)
		content, err := os.ReadFile(string(w.path("a.txt")))
		require.NoError(t, err)
		assert.Equal(t, "0123456789", string(content))
	})
}

func TestAServerThatIsNotAllowedIsNamedWithItsDataPorts(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.config.Allow = w.allow("other.example:2811")
	assert.Regexp(t, "--allow-host "+w.address+", .* --allow-host localhost:FIRST-LAST",
		refused(t, w.reconfigured().probe(), refusal.HostNotAllowed))
}

func TestADataNodeIsAllowedByItsOwnAddress(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	node, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)})
	if err != nil {
		t.Skip("this system has no second loopback address:", err)
	}
	defer node.Close()
	port := node.Addr().(*net.TCPAddr).Port
	w.standIn.Answer("PASV", fmt.Sprintf("227 Passive (127,0,0,2,%d,%d)", port>>8, port&0xff))
	assert.Contains(t, refused(t, w.probe(), refusal.HostNotAllowed), "--allow-host 127.0.0.2:FIRST-LAST")
}
