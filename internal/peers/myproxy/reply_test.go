package myproxy

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
)

// FuzzReplies plays any bytes as a server's side of a retrieval. The outcome must be certificates that
// were sent after a success, or one of the package's errors in a short printable line.
func FuzzReplies(f *testing.F) {
	ca, err := toypki.New(f.TempDir(), toypki.Options{})
	require.NoError(f, err)
	alice := ca.User("Alice", toypki.WithKey(toypki.ECKey()))
	const ok = "VERSION=MYPROXYv2\nRESPONSE=0\n\x00"
	granted := ok + "\x01" + string(alice.Chain[0].Raw) + ok
	f.Add("\x00" + granted)
	f.Add("VERSION=MYPROXYv2\nRESPONSE=2\nAUTHORIZATION_DATA=X509_certificate_SHA256:0123456789abcdef\n\x00" + granted)
	f.Add(ok + "VERSION=MYPROXYv2\nRESPONSE=1\nERROR=\x1b[31mno\nERROR=\xff\n\x00")

	f.Fuzz(func(t *testing.T, stream string) {
		s := session{io.Discard, newReplyReader(strings.NewReader(stream))}
		err := s.authorize(Request{Username: "alice", Lifetime: time.Hour, Current: alice})
		if err == nil {
			var sent bytes.Buffer
			chain, errChain := s.delegate(nil)
			for _, cert := range chain {
				sent.Write(cert.Raw)
			}
			if err = errChain; err == nil {
				require.NotEmpty(t, chain)
				assert.Contains(t, stream, "\x00"+string(rune(len(chain)))+sent.String())
				assert.GreaterOrEqual(t, strings.Count(stream, "RESPONSE=0"), 2)
				return
			}
		}
		assert.NotEqual(t, errors.Is(err, ErrRefused), errors.Is(err, ErrBadReply), "%v", err)
		assert.False(t, strings.ContainsFunc(err.Error(), func(r rune) bool { return !unicode.IsPrint(r) }), "%q", err)
		assert.Less(t, len([]rune(err.Error())), 3*maxReason)
	})
}
