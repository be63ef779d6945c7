//go:build interop

package interop_test

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// TestEveryToolkitBorrows takes the example of each toolkit through the same steps, against the server that
// integrators are told to test with.
func TestEveryToolkitBorrows(t *testing.T) {
	t.Parallel()
	grid := serveDemo(t)
	for name, toolkit := range map[string]struct {
		packages string
		build    string // a script in examples/, where code has to be generated
		run      string // a shell command
		more     func(*testing.T, project)
	}{
		"axis":      {"default-jdk-headless libaxis-java libbcpkix-java", "axis/build.sh", "java @classpath Borrow", nil},
		"wsimport":  {"default-jdk-headless jaxws libbcpkix-java", "java/build.sh", "java @classpath Borrow", javaRunsTheWholeScenario},
		"mono":      {"mono-devel", "mono/build.sh", `"$EXAMPLES"/mono/run.sh`, nil},
		"php":       {"php-cli php-soap", "", `php "$EXAMPLES"/php/borrow.php`, nil},
		"suds":      {"python3-suds", "", `/usr/bin/python3 "$EXAMPLES"/suds/borrow.py`, nil},
		"soap-lite": {"libsoap-lite-perl liblwp-protocol-https-perl", "", `perl "$EXAMPLES"/perl/borrow.pl`, nil},
		"soap4r":    {"ruby-soap4r ruby-httpclient", "", `ruby "$EXAMPLES"/ruby/borrow.rb`, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			needPackages(t, toolkit.packages)
			w := project{t, grid, t.TempDir()}
			alice, bob := grid.Users["alice"], grid.Users["bob"]
			if toolkit.build != "" {
				w.run(alice, `"$EXAMPLES"/`+toolkit.build)
			}
			address := strings.TrimSpace(w.run(alice, toolkit.run, name))
			require.Contains(t, address, grid.Services+"DynamicGroupService/")
			w.run(alice, "gridshare share", address, alice.Resource)

			require.NoError(t, os.WriteFile(filepath.Join(w.dir, "request.pem"), []byte(testbed.CertificateRequest()), 0o600))
			said, chain, _ := strings.Cut(w.run(bob, toolkit.run, address, alice.Resource, "request.pem"), "-----")
			assert.Equal(t, "refused: NotMember\nstatus: active\nadmission: open\n", said)
			certificates, err := gsi.ParseChain([]byte("-----" + chain))
			require.NoError(t, err)
			lender, err := gsi.Describe(certificates)
			require.NoError(t, err)
			assert.Equal(t, alice.DN, lender.User)
			if toolkit.more != nil {
				toolkit.more(t, w)
			}
		})
	}
}

func javaRunsTheWholeScenario(t *testing.T, w project) {
	alice, bob := w.grid.Users["alice"], w.grid.Users["bob"]
	assert.Equal(t, strings.Join([]string{
		"admission: approval",
		"status: requested",
		"refused: NotMember",
		"status: active",
		"borrowed from " + alice.DN.String(),
		"outstanding on leaving: 1",
		"refused: NotMember",
	}, "\n")+"\n", w.run(bob, "java @classpath Share", alice.Proxy, bob.Proxy, alice.Resource, "loan.pem"))

	read := `curl -sS --cacert "$SSL_CERT_FILE" --cert`
	assert.Contains(t, w.run(bob, read, bob.Proxy, alice.Resource+"/run1.txt"), "not in the grid-mapfile")
	assert.Contains(t, w.run(bob, read, "loan.pem", alice.Resource+"/run1.txt"), "wavelength")
}

func needPackages(t *testing.T, names string) {
	for name := range strings.FieldsSeq(names) {
		status, _ := exec.CommandContext(t.Context(), "dpkg-query", "-W", "-f", "${db:Status-Status}", name).Output()
		if string(status) != "installed" {
			testenv.Missing(t, "the Debian package "+name+" is not installed")
		}
	}
}

// demoGrid is a running "gridshare demo --json".
type demoGrid struct {
	demo.Description
	bin string // the directory of the program
}

func serveDemo(t *testing.T) demoGrid {
	grid, scratch := demoGrid{bin: t.TempDir()}, t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	program := filepath.Join(grid.bin, "gridshare")
	require.NoError(t, os.Symlink(self, program))

	server := exec.Command(program, "demo", "--json")
	server.Env, server.Stderr = []string{"TMPDIR=" + scratch}, os.Stderr
	stdout, err := server.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	t.Cleanup(func() {
		assert.NoError(t, server.Process.Signal(syscall.SIGTERM))
		assert.NoError(t, server.Wait(), "it stops cleanly")
		left, err := os.ReadDir(scratch)
		assert.NoError(t, err)
		assert.Empty(t, left, "it leaves nothing behind")
	})
	line, err := bufio.NewReader(stdout).ReadBytes('\n')
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(line, &grid.Description))
	return grid
}

// A project is the directory in which one toolkit's example is built and run.
type project struct {
	t    *testing.T
	grid demoGrid
	dir  string
}

// run runs a shell command, with further arguments, as a user. It returns the standard output.
func (w project) run(as demo.Account, command string, args ...string) string {
	w.t.Helper()
	shell := exec.CommandContext(w.t.Context(), "sh", append([]string{"-c", command + ` "$@"`, "sh"}, args...)...)
	var complaints strings.Builder
	shell.Dir, shell.Stderr, shell.Env = w.dir, &complaints, []string{
		"PATH=" + w.grid.bin + ":/usr/bin:/bin", "HOME=" + w.dir, "EXAMPLES=" + example(w.t, ""),
		"GRIDSHARE_SERVER=" + w.grid.Server, "X509_USER_PROXY=" + as.Proxy,
		"X509_CERT_DIR=" + w.grid.CertDir, "SSL_CERT_FILE=" + w.grid.CAFile,
		"JAVA_TOOL_OPTIONS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC", // for short runs
	}
	output, err := shell.Output()
	require.NoError(w.t, err, "%s %s:\n%s%s", command, args, output, &complaints)
	return string(output)
}
