//go:build interop

package interop_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// A workshop is a directory in which the real openssl makes certificates for a rig.
type workshop struct {
	t    *testing.T
	rig  *gridrig.Rig
	dir  string
	bob  *gridrig.User // an ordinary user, whose home the others share
	made *int
}

// An authority is a CA that openssl runs.
type authority struct {
	*workshop
	cert, key, hash string
	index           string // of what it has revoked
}

const (
	rsaKey = "-algorithm RSA -pkeyopt rsa_keygen_bits:2048"
	ecKey  = "-algorithm EC -pkeyopt ec_paramgen_curve:P-256"

	userExtensions = "basicConstraints=critical,CA:FALSE\nkeyUsage=critical,digitalSignature,keyEncipherment\nextendedKeyUsage=clientAuth\n"
	caExtensions   = "basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign\n"
)

func newWorkshop(t *testing.T) *workshop {
	t.Helper()
	rig := gridrig.New(t)
	return &workshop{t: t, rig: rig, dir: t.TempDir(), bob: rig.User(t, "Bob"), made: new(int)}
}

// in returns the same workshop for a subtest, which must not be parallel.
func (w *workshop) in(t *testing.T) *workshop {
	other := *w
	other.t = t
	return &other
}

func (w *workshop) newPath() string {
	*w.made++
	return filepath.Join(w.dir, fmt.Sprint("file", *w.made))
}

func (w *workshop) write(parts ...string) string {
	w.t.Helper()
	path := w.newPath()
	require.NoError(w.t, os.WriteFile(path, []byte(strings.Join(parts, "")), 0o600))
	return path
}

func (w *workshop) read(path string) string {
	w.t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(w.t, err)
	return string(text)
}

// openssl splits words at spaces, adds the further arguments as they are, and returns the output without its line end.
func (w *workshop) openssl(words string, more ...string) string {
	w.t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(testenv.Tool(w.t, "openssl"), append(strings.Fields(words), more...)...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	require.NoError(w.t, err, "%s: %s", cmd, &complaints)
	return strings.TrimSuffix(string(out), "\n")
}

// make has openssl write a new file, and returns its path.
func (w *workshop) make(words string, more ...string) string {
	w.t.Helper()
	path := w.newPath()
	w.openssl(words, append(more, "-out", path)...)
	require.NoError(w.t, os.Chmod(path, 0o600))
	return path
}

// request returns a certificate request. The mask chooses the string types, as string_mask does.
func (w *workshop) request(key, subject, mask string) string {
	w.t.Helper()
	config := w.write("[req]\ndistinguished_name=dn\nstring_mask=", mask, "\n[dn]\n")
	return w.make("req -new -utf8 -config", config, "-key", key, "-subj", subject)
}

// authority makes a CA, which is not yet installed. It is a root if parent is nil.
func (w *workshop) authority(name, keyOptions string, parent *authority) *authority {
	w.t.Helper()
	ca := &authority{workshop: w, key: w.make("genpkey " + keyOptions), index: w.write()}
	request := w.request(ca.key, "/DC=org/CN="+name, "utf8only")
	if parent == nil {
		ca.cert = w.make("x509 -req -days 30 -in", request, "-key", ca.key, "-extfile", w.write(caExtensions))
	} else {
		ca.cert = parent.sign(request, caExtensions)
	}
	ca.hash = w.openssl("x509 -noout -hash -in", ca.cert)
	return ca
}

func (ca *authority) installed(extension string) string {
	return filepath.Join(ca.rig.CA.Dir, ca.hash+"."+extension)
}

func (ca *authority) put(extension, content string) {
	ca.t.Helper()
	require.NoError(ca.t, os.WriteFile(ca.installed(extension), []byte(content), 0o644))
}

// install trusts the CA for the names that match one of the patterns.
func (ca *authority) install(patterns ...string) *authority {
	ca.t.Helper()
	ca.put("signing_policy", fmt.Sprintf("access_id_CA X509 '%s'\npos_rights globus CA:sign\ncond_subjects globus '\"%s\"'\n",
		ca.subject(ca.cert, "compat"), strings.Join(patterns, `" "`)))
	ca.put("0", ca.read(ca.cert))
	return ca
}

func (ca *authority) sign(request, extensions string, options ...string) string {
	ca.t.Helper()
	return ca.make("x509 -req -days 20 -in", append([]string{request, "-CA", ca.cert, "-CAkey", ca.key, "-extfile", ca.write(extensions)}, options...)...)
}

func (ca *authority) issue(key, subject string) string {
	ca.t.Helper()
	return ca.sign(ca.request(key, subject, "utf8only"), userExtensions)
}

// asCA returns the arguments of "openssl ca". With no crlnumber, its CRLs are of version 1.
func (ca *authority) asCA(more ...string) []string {
	config := ca.write("[ca]\ndefault_ca=own\n[own]\ndefault_md=sha256\ndatabase=", ca.index, "\n")
	return append([]string{"-config", config, "-cert", ca.cert, "-keyfile", ca.key}, more...)
}

func (w *workshop) subject(cert, nameOptions string) string {
	w.t.Helper()
	return strings.TrimPrefix(w.openssl("x509 -noout -subject -nameopt "+nameOptions+" -in", cert), "subject=")
}

// holder returns a user who has these files, and no proxy.
func (w *workshop) holder(cert, key string) *gridrig.User {
	user := w.bob.WithProxy("")
	user.Files.Cert, user.Files.Key = cert, key
	return user
}

// result runs a command with --json, and returns the member of its result that the keys lead to.
func (in *installation) result(user *gridrig.User, keys string, args ...string) any {
	in.t.Helper()
	var value any
	require.NoError(in.t, json.Unmarshal([]byte(in.must(user, append(args, "--json")...)), &value))
	for key := range strings.SplitSeq(keys, ".") {
		require.Contains(in.t, value, key)
		value = value.(map[string]any)[key]
	}
	return value
}

// in returns the same installation for a subtest.
func (in *installation) in(t *testing.T) *installation {
	other := *in
	other.t = t
	return &other
}
