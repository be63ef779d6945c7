package cli_test

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestALoginWhereNothingCanBeWritten(t *testing.T) {
	s := newLoginScene(t)
	file := writeTemp(t)
	got := s.run(append(s.dana, "HOME="+file), "login")
	assert.Contains(t, got.stderr, "set XDG_STATE_HOME")
	assert.NotContains(t, got.stderr, "browser", "it fails before the user has done her part")
	s.fails("not logged in", append(s.dana, "HOME="+file), "token")

	s.must(s.dana, "login")
	lock := s.home + "/.local/state/gridshare/lock"
	require.NoError(t, os.Remove(lock))
	require.NoError(t, os.Mkdir(lock, 0o700)) // as a read-only disk does, this stops root too
	first := s.must(s.dana, "token")
	s.Clock.Advance(45 * time.Minute)
	assert.Equal(t, first, s.must(s.dana, "token"))
	s.Clock.Advance(time.Hour)
	s.fails("cannot keep a login in", s.dana, "token")
	assert.Zero(t, s.issuer.Refreshes.Load())
}
