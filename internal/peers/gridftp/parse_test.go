package gridftp

import (
	"bufio"
	"io/fs"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The client is tested against servers in internal/gateway/gridftp.

func replies(text string) *bufio.Reader {
	return bufio.NewReaderSize(strings.NewReader(text), maxLineBytes)
}

func TestAReplyEndsOnlyAtItsOwnCode(t *testing.T) {
	from := replies("\x00250-status\r\n 250 a name\r\n226 Done\r\n250-more\r\n250 End.\r\n200 OK\n")
	for _, want := range []reply{{250, []string{"status", " 250 a name", "226 Done", "more", "End."}}, {200, []string{"OK"}}} {
		got, err := readReply(from)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, bad := range []string{
		"HTTP/1.1 400 Bad Request\r\n", "25 OK\r\n", "2x0 OK\r\n", "\r\n",
		"200 " + strings.Repeat("x", maxLineBytes), "200-\r\n" + strings.Repeat("\r\n", maxReplyBytes),
	} {
		_, err := readReply(replies(bad))
		require.ErrorIs(t, err, ErrBadReply, "%.20q", bad)
	}
}

func TestARefusalsCauseComesAfterItsPath(t *testing.T) {
	for text, want := range map[string]error{
		"Unable to open file /d/Permission denied\nA system call failed: No such file or directory": fs.ErrNotExist,
		"Unable to open file /d/not found\nA system call failed: Permission denied":                 fs.ErrPermission,
		"GlobusError: v=1 c=INTERNAL_ERROR\nGridFTP-Error-String: Directory not empty":              syscall.ENOTEMPTY,
		"Command failed : Path not allowed.":                                                        fs.ErrPermission,
		"Input/output error":                                                                        nil,
	} {
		assert.Equal(t, want, (&ReplyError{Code: 500, Text: text}).Unwrap(), text)
	}
}

func TestEntries(t *testing.T) {
	got, err := parseEntry("type=File;Size=5;Modify=20260102030405.5;Perm=r;UNIX.slink=/a%20b%3B;  a; b ")
	require.NoError(t, err)
	modified := time.Date(2026, 1, 2, 3, 4, 5, 5e8, time.UTC)
	assert.Equal(t, Entry{Name: " a; b ", Type: File, Size: 5, Modified: modified, Target: "/a b;"}, got)

	got, err = parseEntry("Type=OS.unix=pipe; p")
	require.NoError(t, err)
	assert.Equal(t, Entry{Name: "p", Type: Special, Size: -1}, got)

	for _, bad := range []string{
		"", "Size=1; a", "Type=file;", "Type=file;Size=-1; a", "Type=file;Size=x; a", "Type=file;UNIX.slink=%; a",
	} {
		_, err := parseEntry(bad)
		require.ErrorIs(t, err, ErrBadReply, bad)
	}
}

func TestPassiveAddresses(t *testing.T) {
	for text, want := range map[string]netip.AddrPort{
		"Entering Passive Mode (192,0,2,7,195,81)":      netip.MustParseAddrPort("192.0.2.7:50001"),
		"Entering Passive Mode (|||50001|)":             netip.AddrPortFrom(netip.Addr{}, 50001),
		"Entering Passive Mode (|2|2001:db8::7|50001|)": netip.MustParseAddrPort("[2001:db8::7]:50001"),
	} {
		machine, port, err := parsePassive(text)
		require.NoError(t, err)
		assert.Equal(t, want, netip.AddrPortFrom(machine, port))
	}
	for _, bad := range []string{"", "(192,0,2,256,1,1)", "(192,0,2,7,0,0)", "(|||65536|)", "(|||0|)", "(|2|name|1|)"} {
		_, _, err := parsePassive(bad)
		require.ErrorIs(t, err, ErrBadReply, bad)
	}
}

// A reply takes its own lines and no more, so that the next one answers the next command.
func FuzzReply(f *testing.F) {
	f.Add("250-status of /a\r\n Type=file; /a\r\n250 End.\r\n226 Done\r\n")
	f.Add("\x00227 Entering Passive Mode (127,0,0,1,4,1)\r\n")
	f.Add("550-No such file or directory\n550 \n")
	f.Fuzz(func(t *testing.T, text string) {
		r, err := readReply(replies(text))
		if err != nil {
			return
		}
		require.True(t, 100 <= r.code && r.code <= 699, r.code)
		from := replies(strings.Join(strings.SplitAfter(text, "\n")[:len(r.lines)], "") + "200 next\r\n")
		for _, want := range []reply{r, {200, []string{"next"}}} {
			got, err := readReply(from)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
		if _, port, err := parsePassive(r.text()); err == nil {
			require.NotZero(t, port)
		}
	})
}

func scan(listing string, each func(string) error) error {
	scanner := bufio.NewScanner(strings.NewReader(listing))
	scanner.Split(splitCRLF)
	for scanner.Scan() {
		if err := each(scanner.Text()); err != nil {
			return err
		}
	}
	return scanner.Err()
}

// Any name is either caught as a forgery, or listed exactly, between its neighbours.
func FuzzListing(f *testing.F) {
	for _, name := range []string{"a b", "a\r\nb", "a\r", "\r\n", "a\nType=dir; b", "a\r\nType=dir; b", "a\r\nSize=1; b"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		var names []string
		parser := listingParser{each: func(e Entry) error { names = append(names, e.Name); return nil }}
		if name == "" || len(name) > 255 || scan("Size=1; "+name+"\r\n", checkUntyped) != nil {
			_ = scan(name, parser.line) // as a whole listing, it must at least not crash the parser
			return
		}
		require.NoError(t, scan("Type=file; first\r\nType=file; "+name+"\r\nType=dir; last\r\n", parser.line))
		require.NoError(t, parser.flush())
		require.Equal(t, []string{"first", name, "last"}, names)
	})
}
