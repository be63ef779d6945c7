package shell

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func TestACommandReachesTheShellAsItsArguments(t *testing.T) {
	args := []string{"plain", "", "two words", "it's", `"$HOME"`, "$(echo x)", "`echo x`", "a;b", "a&b", "*", "~", "#", "!!", `\xC3\`, "{a,b}", "=ls", "é"}
	for _, shell := range []string{"sh", "bash"} {
		output, err := exec.Command(testenv.Tool(t, shell), "-c", `gridshare() { printf '%s\n' "$@"; }; `+Gridshare(args...)).Output()
		require.NoError(t, err)
		assert.Equal(t, strings.Join(args, "\n")+"\n", string(output), shell)
	}
}
