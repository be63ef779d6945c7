package textfile

import (
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func writeTemp(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestReadGivesTheSameTextHoweverItWasSaved(t *testing.T) {
	const clean = "# José 李 𝄞\n\nkey = 1\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, raw := range map[string]string{
		"clean":                  clean,
		"CRLF":                   windows,
		"CR":                     strings.ReplaceAll(clean, "\n", "\r"),
		"mark":                   byteOrderMark + windows,
		"joined files with mark": byteOrderMark + strings.Replace(clean, "key", byteOrderMark+"key", 1),
		"UTF-16LE":               inUTF16(byteOrderMark+windows, binary.LittleEndian),
		"UTF-16BE":               inUTF16(byteOrderMark+clean, binary.BigEndian),
		"UTF-16LE without mark":  inUTF16(windows, binary.LittleEndian),
		"UTF-16BE without mark":  inUTF16(clean, binary.BigEndian),
	} {
		text, err := Read(writeTemp(t, raw))
		require.NoError(t, err, name)
		assert.Equal(t, clean, string(text), name)
	}
}

func TestReadNamesTheLineThatIsNotText(t *testing.T) {
	wide := inUTF16(byteOrderMark+"one\r\ntwo", binary.LittleEndian)
	for name, raw := range map[string]string{
		"Latin-1":                   "one\r\nJos\xE9\n",
		"NUL":                       "one\ntwo\x00\n",
		"half a UTF-16 unit":        wide + "x",
		"half a surrogate pair":     wide + "\x34\xD8",
		"surrogate before a letter": wide + "\x34\xD8x\x00",
	} {
		path := writeTemp(t, raw)
		_, err := Read(path)
		require.EqualError(t, err, path+":2: the text is neither UTF-8 nor UTF-16; save the file as UTF-8", name)
	}
}

func TestReadRefusesMissingAndHugeFiles(t *testing.T) {
	path := writeTemp(t, "")
	_, err := Read(path + "-not")
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.ErrorContains(t, err, path)

	require.NoError(t, os.Truncate(path, maxSize+1))
	_, err = Read(path)
	require.EqualError(t, err, path+": the file is larger than 32 MiB")
}

func TestErrorLeavesOutWhatIsNotKnown(t *testing.T) {
	require.EqualError(t, &Error{Line: 3, Err: fs.ErrClosed}, "line 3: file already closed")
	require.EqualError(t, &Error{Err: fs.ErrClosed}, "file already closed")
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("a\r\nb\rc\n"))
	f.Add([]byte(byteOrderMark + "é\r" + byteOrderMark + "\n"))
	f.Add([]byte(inUTF16(byteOrderMark+"𝄞\r\n", binary.BigEndian)))
	f.Fuzz(func(t *testing.T, raw []byte) {
		before := string(raw)
		text, err := Decode(raw)
		require.Equal(t, before, string(raw), "the input is left alone")
		if err != nil {
			return
		}
		require.True(t, utf8.Valid(text))
		require.False(t, strings.ContainsAny(string(text), "\r\x00"))
		again, err := Decode([]byte(inUTF16(byteOrderMark+string(text), binary.LittleEndian)))
		require.NoError(t, err)
		require.Equal(t, string(text), string(again))
	})
}
