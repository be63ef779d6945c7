//go:build bench

package bench_test

import (
	"crypto"
	"crypto/rsa"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// BenchmarkBorrow runs the real commands, gridshare borrow and myproxy-logon, one at a time and in rounds that take turns.
func BenchmarkBorrow(b *testing.B) {
	const rounds, commands = 5, 40
	program, rig := buildProgram(b), gridrig.New(b)
	alice, bob := rig.User(b, "Alice"), rig.User(b, "Bob")
	myproxy, logon := startMyProxy(b, rig, alice, bob)
	s := startServer(b, program, rig, b.TempDir())
	lend(b, s.sdk(b, alice), s.sdk(b, bob), "optics", resource.MustParse("gsiftp://se.example/data"))
	out := filepath.Join(b.TempDir(), "loan.pem")
	borrow := func(int) {
		_, err := bob.Run(b, program, "--server", s.url, "borrow", "gsiftp://se.example/data/run1.dat", "--out", out)
		assert.NoError(b, err)
	}

	var ours, theirs, ratios []float64
	var borrowing, loggingOn float64 // means, since the time to make a key varies widely
	for range rounds {
		loan, loanRate := s.cost(b, 1, commands, borrow)
		retrieval, retrievalRate := myproxy.cost(b, 1, commands, func(int) { logon() })
		ours, theirs = append(ours, milliseconds(loan)), append(theirs, milliseconds(retrieval))
		ratios = append(ratios, float64(retrieval)/float64(loan))
		borrowing, loggingOn = borrowing+1000/loanRate/rounds, loggingOn+1000/retrievalRate/rounds
	}
	s.profile(b, "borrow", func() { s.cost(b, 1, 400, borrow) })
	report("Server CPU, gridshare borrow and myproxy-logon", "%.2f ms and %.1f ms: %.1fx less (rounds: %.1fx to %.1fx)",
		median(ours), median(theirs), median(ratios), slices.Min(ratios), slices.Max(ratios))
	report("Wall time, gridshare borrow and myproxy-logon", "%.0f ms and %.0f ms: %.1fx faster", borrowing, loggingOn, loggingOn/borrowing)
}

// BenchmarkLoan measures bare calls beside a bare signature and a real myproxy-server, in rounds that take turns.
func BenchmarkLoan(b *testing.B) {
	const rounds, clients = 5, 8
	program, rig, data := buildProgram(b), gridrig.New(b), b.TempDir()
	alice, bob := rig.User(b, "Alice"), rig.User(b, "Bob")
	myproxy, logon := startMyProxy(b, rig, alice, bob)
	s := startServer(b, program, rig, data)
	what := resource.MustParse("gsiftp://se.example/data")
	group := lend(b, s.sdk(b, alice), s.sdk(b, bob), "optics", what)
	ask := askFor(group, what)
	withReceipt := prepare(group, stubs.ElementAskPermission.Encode(stubs.AskPermission{
		Resource: what, CertificateRequest: testbed.CertificateRequest(),
	}), "LoanReceipt")
	kept, fresh := s.connect(bob.Proxy(b), true), s.connect(bob.Proxy(b), false)
	csr := filepath.Join(b.TempDir(), "request.pem")
	require.NoError(b, os.WriteFile(csr, []byte(testbed.CertificateRequest()), 0o600))

	figures := map[string][]float64{}
	note := func(name string, d time.Duration) { figures[name] = append(figures[name], milliseconds(d)) }
	measure := func(name string, p process, clients, count int, call func(int)) {
		cpu, _ := p.cost(b, clients, count, call)
		note(name, cpu)
	}
	for range rounds {
		note("signature", bareSignature(b))
		measure("myproxy", myproxy, 2, 40, func(int) { logon("-Q", csr) })
		measure("alone", s.process, 1, 600, func(int) { s.send(b, kept, ask) })
		measure("kept", s.process, clients, 1200, func(int) { s.send(b, kept, ask) })
		measure("receipt", s.process, clients, 400, func(int) { s.send(b, kept, withReceipt) })
		measure("fresh", s.process, clients, 400, func(int) { s.send(b, fresh, ask) })
	}
	s.profile(b, "kept", func() { s.cost(b, clients, 8000, func(int) { s.send(b, kept, ask) }) })
	s.profile(b, "alone", func() { s.cost(b, 1, 4000, func(int) { s.send(b, kept, ask) }) })
	s.profile(b, "fresh", func() { s.cost(b, clients, 3000, func(int) { s.send(b, fresh, ask) }) })
	signature, retrieval := median(figures["signature"]), median(figures["myproxy"])
	report("One RSA-2048 signature", "%.2f ms", signature)
	report("MyProxy, server CPU per retrieval", "%.1f ms", retrieval)
	for _, row := range [][2]string{
		{"kept", "kept connections, 8 clients"}, {"alone", "kept connection, 1 client"},
		{"receipt", "kept connections, with receipt"}, {"fresh", "new connections"},
	} {
		cpu := median(figures[row[0]])
		report("Server CPU per loan, "+row[1], "%.2f ms: %.2f signatures, %.1fx less than MyProxy", cpu, cpu/signature, retrieval/cpu)
	}

	s.stop()
	var rates []string
	for cores := 1; cores <= runtime.NumCPU(); cores *= 2 {
		s := startServer(b, program, rig, data, fmt.Sprint("GOMAXPROCS=", cores))
		kept := s.connect(bob.Proxy(b), true)
		_, rate := s.cost(b, clients, 3000, func(int) { s.send(b, kept, ask) })
		rates = append(rates, fmt.Sprintf("%.0f on %d", rate, cores))
		s.stop()
	}
	report("Loans a second, by cores (which the clients share)", "%s", strings.Join(rates, ", "))
}

// lend makes a group in which the lender shares a resource with the borrower.
func lend(b *testing.B, lender, borrower *client.Client, name stubs.GroupName, what resource.URL) stubs.URI {
	group, err := lender.CreateGroup(b.Context(), stubs.CreateGroup{Name: name, Policy: &stubs.GroupPolicy{Admission: stubs.AdmissionOpen}})
	require.NoError(b, err)
	_, _, err = group.Share(b.Context(), what, stubs.Terms{}, client.DelegateOptions{})
	require.NoError(b, err)
	group, err = borrower.Group(b.Context(), string(group.Address))
	require.NoError(b, err)
	_, _, err = group.Join(b.Context(), client.DelegateOptions{})
	require.NoError(b, err)
	return group.Address
}

// askFor is the request that the SDK sends.
func askFor(group stubs.URI, what resource.URL) request {
	return prepare(group, stubs.ElementAskPermission.Encode(stubs.AskPermission{
		Resource: what, CertificateRequest: testbed.CertificateRequest(), OmitReceipt: true,
	}), "BEGIN CERTIFICATE")
}

func bareSignature(b *testing.B) time.Duration {
	const count = 400
	key, digest := toypki.Key(), make([]byte, crypto.SHA256.Size())
	cpu, _ := process(os.Getpid()).cost(b, 1, count, func(int) {
		_, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest)
		assert.NoError(b, err)
	})
	return cpu
}

// startMyProxy starts the real daemon, in which Alice lets Bob retrieve her proxy, and returns his way of doing so.
func startMyProxy(b *testing.B, rig *gridrig.Rig, alice, bob *gridrig.User) (process, func(flags ...string)) {
	dir := b.TempDir()
	host, err := rig.CA.WriteHost(dir, rig.CA.Host())
	require.NoError(b, err)
	port, err := pgtest.FreePort()
	require.NoError(b, err)
	config, store, pidFile := filepath.Join(dir, "config"), filepath.Join(dir, "store"), filepath.Join(dir, "pid")
	require.NoError(b, os.Mkdir(store, 0o700))
	require.NoError(b, os.WriteFile(config, []byte(`accepted_credentials "*"
authorized_retrievers "*"
trusted_retrievers "*"
default_trusted_retrievers "none"
`), 0o600))
	daemon := exec.Command(testenv.Tool(b, "myproxy-server"), "-l", "127.0.0.1", "-p", strconv.Itoa(port), "-c", config, "-s", store, "-P", pidFile)
	daemon.Env = host.Env()
	require.NoError(b, daemon.Run())
	var pid int
	require.Eventually(b, func() bool {
		text, _ := os.ReadFile(pidFile)
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid > 0
	}, time.Minute, 10*time.Millisecond)
	b.Cleanup(func() { assert.NoError(b, syscall.Kill(pid, syscall.SIGTERM)) })
	awaitPort(b, fmt.Sprint("127.0.0.1:", port))

	at := []string{"-s", "localhost", "-p", strconv.Itoa(port), "-l", "alice", "-n"}
	_, err = alice.Run(b, "myproxy-init", append([]string{"-x", "-Z", bob.DN.String()}, at...)...)
	require.NoError(b, err)
	return process(pid), func(flags ...string) {
		// Bob calls with his proxy, as he does gridshare.
		output, err := bob.Run(b, "env", slices.Concat([]string{"-u", "X509_USER_CERT", "-u", "X509_USER_KEY", "myproxy-logon", "-q", "-t", "1", "-o", "-"}, at, flags)...)
		if err != nil || !strings.Contains(output, "BEGIN CERTIFICATE") {
			b.Errorf("myproxy-logon gave no proxy: %v", err)
		}
	}
}
