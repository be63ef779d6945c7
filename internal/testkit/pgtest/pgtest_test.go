package pgtest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

func TestAClusterGoesWithAKilledTestBinary(t *testing.T) {
	const doomed = "GRIDSHARE_TEST_DOOMED"
	requirePrograms(t)
	if os.Getenv(doomed) != "" {
		cluster := New(t)
		fmt.Println(cluster.url("postgres"), cluster.Port, cluster.dir)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), doomed+"=1")
	_, err := child.StdinPipe()
	require.NoError(t, err)
	output, err := child.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, child.Start())
	var url, port, dir string
	_, err = fmt.Fscanln(bufio.NewReader(output), &url, &port, &dir)
	require.NoError(t, err)

	Exec(t, url, "SELECT 1")
	_, err = pgx.Connect(t.Context(), strings.Replace(url, "@", "wrong@", 1))
	require.ErrorContains(t, err, "password authentication failed")

	require.NoError(t, child.Process.Kill())
	require.Error(t, child.Wait())
	require.Eventually(t, func() bool { _, err := os.Stat(dir); return os.IsNotExist(err) }, time.Minute, 20*time.Millisecond)
	_, err = net.Dial("tcp", "127.0.0.1:"+port)
	require.ErrorContains(t, err, "refused")
}
