package gsi_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// A toolDir is a directory in which openssl and the Globus tools make a test's inputs.
type toolDir struct {
	t   *testing.T
	dir string
}

const toolConfig = `[req]
distinguished_name = dn
string_mask = utf8only
[dn]
[ca]
basicConstraints = critical,CA:TRUE
keyUsage = keyCertSign
[user]
basicConstraints = CA:FALSE
keyUsage = digitalSignature,keyEncipherment
`

func newToolDir(t *testing.T) toolDir {
	t.Helper()
	d := toolDir{t: t, dir: t.TempDir()}
	d.write("openssl.cnf", toolConfig)
	return d
}

func (d toolDir) path(name string) string { return filepath.Join(d.dir, name) }

func (d toolDir) write(name string, parts ...string) string {
	d.t.Helper()
	require.NoError(d.t, os.MkdirAll(filepath.Dir(d.path(name)), 0o700))
	require.NoError(d.t, os.WriteFile(d.path(name), []byte(strings.Join(parts, "")), 0o600))
	return d.path(name)
}

func (d toolDir) read(name string) string {
	d.t.Helper()
	text, err := os.ReadFile(d.path(name))
	require.NoError(d.t, err)
	return string(text)
}

// run splits command at spaces, adds the further arguments as they are, and returns the output.
func (d toolDir) run(command string, more ...string) string {
	d.t.Helper()
	words := strings.Fields(command)
	cmd := exec.Command(testenv.Tool(d.t, words[0]), append(words[1:], more...)...)
	var complaints bytes.Buffer
	cmd.Dir, cmd.Stderr = d.dir, &complaints
	cmd.Env = append(os.Environ(), "X509_CERT_DIR="+d.dir)
	out, err := cmd.Output()
	require.NoError(d.t, err, "%s %q: %s", command, more, &complaints)
	return strings.TrimSuffix(string(out), "\n")
}

func (d toolDir) ecKey(name string) {
	d.t.Helper()
	d.run("openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out " + name)
}

// toolKeys keeps RSA keys by file name, since making them is slow.
var toolKeys = struct {
	sync.Mutex
	byName map[string]string
}{byName: map[string]string{}}

func (d toolDir) rsaKey(name string) {
	d.t.Helper()
	toolKeys.Lock()
	defer toolKeys.Unlock()
	if toolKeys.byName[name] == "" {
		toolKeys.byName[name] = d.run("openssl genrsa 2048")
	}
	d.write(name, toolKeys.byName[name], "\n")
}

// certify writes NAME.pem for the key, signed by ISSUER.pem and ISSUER.key, or by itself without an issuer.
func (d toolDir) certify(name, key, profile, issuer, subject string, more ...string) {
	d.t.Helper()
	command := "openssl req -x509 -config openssl.cnf -utf8 -days 30 -out " + name + ".pem -key " + key + " -extensions " + profile
	if issuer != "" {
		command += " -CA " + issuer + ".pem -CAkey " + issuer + ".key"
	}
	d.run(command, append(more, "-subj", subject)...)
}
