//go:build !linux

package gridrig

import (
	"testing"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// Isolated needs Linux.
func Isolated(t *testing.T) bool {
	testenv.Missing(t, "network namespaces exist only on Linux")
	return false
}
