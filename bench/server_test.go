//go:build bench

package bench_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// buildProgram builds gridshare as it is shipped.
func buildProgram(b *testing.B) string {
	program := filepath.Join(b.TempDir(), "gridshare")
	build := exec.Command("go", "build", "-o", program, "../cmd/gridshare")
	if *profiles != "" {
		build.Args = slices.Insert(build.Args, 2, "-tags=bench")
	}
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	output, err := build.CombinedOutput()
	require.NoError(b, err, "%s", output)
	return program
}

// process is a server whose use of the machine can be read.
type process int

// cpu returns the user and system time of the process and of the children that it has waited for.
func (p process) cpu(b *testing.B) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p))
	require.NoError(b, err)
	var ticks int
	for _, field := range strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))[11:15] {
		n, err := strconv.Atoi(field)
		require.NoError(b, err)
		ticks += n
	}
	return time.Duration(ticks) * 10 * time.Millisecond
}

func (p process) peakMB(b *testing.B) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p))
	require.NoError(b, err)
	kilobytes, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s+(\d+)`).FindSubmatch(status)[1]), 64)
	require.NoError(b, err)
	return kilobytes / 1024
}

// cost runs a call count times over several clients, and returns the server's CPU time for each and the calls a second.
func (p process) cost(b *testing.B, clients, count int, call func(i int)) (cpu time.Duration, rate float64) {
	before, started := p.cpu(b), time.Now()
	var running sync.WaitGroup
	for first := range clients {
		running.Go(func() {
			for i := first; i < count && !b.Failed(); i += clients {
				call(i)
			}
		})
	}
	running.Wait()
	rate = float64(count) / time.Since(started).Seconds()
	require.False(b, b.Failed())
	return (p.cpu(b) - before) / time.Duration(count), rate
}

// server is "gridshare serve" with its defaults, SQLite and a log file, but for the rate limit.
type server struct {
	process
	rig   *gridrig.Rig
	url   string
	ready time.Duration // from exec to the first answer
	stop  func()
}

func startServer(b *testing.B, program string, rig *gridrig.Rig, data string, environ ...string) *server {
	return startServerWith(b, program, rig, data, nil, environ...)
}

func startServerWith(b *testing.B, program string, rig *gridrig.Rig, data string, flags []string, environ ...string) *server {
	return startServerAt(b, freeAddress(b), program, rig, data, flags, environ...)
}

func freeAddress(b *testing.B) string {
	port, err := pgtest.FreePort()
	require.NoError(b, err)
	return fmt.Sprint("127.0.0.1:", port)
}

func startServerAt(b *testing.B, listen, program string, rig *gridrig.Rig, data string, flags []string, environ ...string) *server {
	host, err := rig.CA.WriteHost(b.TempDir(), rig.CA.Host())
	require.NoError(b, err)
	command := exec.Command(program, "serve", "--listen", listen, "--data", data,
		"--cert", host.Cert, "--key", host.Key, "--cert-dir", rig.CA.Dir, "--rate-limit", "0")
	command.Args = append(command.Args, flags...)
	log, err := os.Create(filepath.Join(b.TempDir(), "log"))
	require.NoError(b, err)
	defer log.Close()
	command.Stderr, command.Env = log, slices.Concat(os.Environ(), environ, []string{"GRIDSHARE_CPU_PROFILE=" + recording()})

	started := time.Now()
	require.NoError(b, command.Start())
	s := &server{process: process(command.Process.Pid), rig: rig, url: "https://" + listen}
	s.stop = sync.OnceFunc(func() {
		assert.NoError(b, command.Process.Signal(syscall.SIGTERM))
		assert.NoError(b, command.Wait())
	})
	b.Cleanup(s.stop)
	awaitPort(b, listen)
	response, err := s.connect(nil, false).Get(s.url + address.ServicesPath + "GroupManagerService?wsdl")
	require.NoError(b, err)
	require.NoError(b, response.Body.Close())
	s.ready = time.Since(started)
	return s
}

func awaitPort(b *testing.B, hostPort string) {
	require.Eventually(b, func() bool {
		conn, err := net.Dial("tcp", hostPort)
		return err == nil && conn.Close() == nil
	}, time.Minute, 2*time.Millisecond)
}

func (s *server) sdk(b *testing.B, user *gridrig.User) *client.Client {
	c, err := client.New(client.Config{Server: s.url, Credential: user.Proxy(b), Trust: s.rig.CA.Trust})
	require.NoError(b, err)
	b.Cleanup(c.Close)
	return c
}

// connect returns a client that never resumes a TLS session.
func (s *server) connect(credential *gsi.Credential, keep bool) *http.Client {
	return &http.Client{Transport: &http.Transport{
		TLSClientConfig: s.rig.CA.Trust.ClientTLS(credential, "127.0.0.1", time.Now), DisableKeepAlives: !keep, MaxIdleConnsPerHost: 16,
	}}
}

// A request is written once and only searched for its answer, so that the client leaves the cores to the server.
type request struct {
	path, want string
	body       []byte
}

func prepare(to stubs.URI, payload *etree.Element, want string) request {
	_, path, _ := strings.Cut(string(to), address.ServicesPath)
	return request{address.ServicesPath + path, want,
		fmt.Appendf(nil, `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>%s</s:Body></s:Envelope>`, xmltree.Marshal(payload))}
}

func (s *server) send(b *testing.B, with *http.Client, r request) {
	response, err := with.Post(s.url+r.path, "text/xml", bytes.NewReader(r.body))
	if err != nil {
		b.Error(err)
		return
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK || !bytes.Contains(reply, []byte(r.want)) {
		b.Errorf("want %q, have %s (%v): %.2000s", r.want, response.Status, err, reply)
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// report prints one row of the results.
func report(figure, format string, args ...any) {
	fmt.Printf("  %-58s %s\n", figure, fmt.Sprintf(format, args...))
}
