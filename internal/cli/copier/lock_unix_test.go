//go:build unix

package copier_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli/copier"
)

func TestTwoRunsDoNotWriteOnePart(t *testing.T) {
	s := newScene(t)
	leavePart(s)
	held, err := os.Open(thePart(s))
	require.NoError(t, err)
	require.NoError(t, syscall.Flock(int(held.Fd()), syscall.LOCK_EX))
	assert.Equal(t, copier.Count{Failed: 1}, s.download())
	assert.Equal(t, []string{"f: another gridshare cp is writing it"}, s.failures)

	require.NoError(t, held.Close())
	assert.Equal(t, copier.Count{Copied: 1}, s.download())
}
