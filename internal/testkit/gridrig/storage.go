package gridrig

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// Storage is a server of the files in one directory, which the users that it admits may read and write.
type Storage struct {
	*Server
	URL string // of Dir, without a final slash
	Dir string
}

// Put stores a file, and any directories above it, without going through the server.
func (s *Storage) Put(t testing.TB, name, content string) {
	t.Helper()
	path := filepath.Join(s.Dir, name)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
	s.account.own(t, s.Dir)
}

// GridFTP starts globus-gridftp-server for the users. Its URL is gsiftp://localhost:PORT/DIR.
func (r *Rig) GridFTP(t testing.TB, users ...*User) *Storage {
	t.Helper()
	s := &Storage{Server: r.newServer(t, "globus-gridftp-server", users), Dir: r.newDir(t, "data")}
	s.URL = "gsiftp://" + s.Address + s.Dir
	s.account.own(t, s.Dir)
	s.serveEach(t, "-inetd", "-c", writeLines(t, filepath.Join(s.dir, "gridftp.conf"),
		"data_interface 127.0.0.1",
		"ipc_interface 127.0.0.1",
		"disable_usage_stats 1",
		"home_dir "+s.Dir,
		"restrict_paths "+s.Dir,
		"log_single "+s.log.Name(),
		"log_level ERROR,WARN,INFO,TRANSFER",
		"log_module stdio:buffer=0",
	))
	return s
}

// XRootD is storage that speaks HTTPS and the root protocol on one port. Its URL is https://localhost:PORT.
type XRootD struct {
	Storage
	RootURL string // root://localhost:PORT/, to which "/NAME" is added as it is to URL
	users   []*User
}

// XRootD starts xrootd for the users. Over HTTPS it refuses anyone else by closing the connection.
func (r *Rig) XRootD(t testing.TB, users ...*User) *XRootD {
	t.Helper()
	return r.startXRootD(t, r.newDir(t, "data"), users, "")
}

// XRootDForVO starts xrootd for whoever has the attributes of a VO in the rig's VOMSDir. It maps no user.
func (r *Rig) XRootDForVO(t testing.TB, vo string) *XRootD {
	t.Helper()
	if plugins, _ := filepath.Glob("/usr/lib/*/libXrdVoms*"); plugins == nil {
		testenv.Missing(t, "xrootd-voms-plugins is not installed")
	}
	return r.startXRootD(t, r.newDir(t, "data"), nil, vo)
}

const checksums = "xrootd.chksum adler32 md5"

// XRootDWithChecksums is XRootD for a site that computes Adler-32 and MD5.
func (r *Rig) XRootDWithChecksums(t testing.TB, users ...*User) *XRootD {
	t.Helper()
	return r.startXRootD(t, r.newDir(t, "data"), users, "", checksums)
}

// Redirector starts a second xrootd for the same users and files. It sends whoever opens a file to data:
// GET with status 302, PUT with 307. It answers HEAD, PROPFIND and DELETE itself.
func (r *Rig) Redirector(t testing.TB, data *XRootD) *XRootD {
	t.Helper()
	return r.startXRootD(t, data.Dir, data.users, "", "xrootd.redirect "+data.Address+" /", "http.desthttps yes", checksums)
}

func (r *Rig) startXRootD(t testing.TB, dataDir string, users []*User, vo string, extraConfig ...string) *XRootD {
	t.Helper()
	s := r.newServer(t, "xrootd", users)
	admitted, overGSI, overHTTP := "u "+s.account.name, "-gridmap:"+s.gridMap()+" -gmapopt:usemap", "http.gridmap required "+s.gridMap()
	if vo != "" {
		admitted, overGSI, overHTTP = "g /"+vo, "-gmapopt:null -vomsat:extract -vomsfun:libXrdVoms.so", "http.secxtractor libXrdVoms.so"
	}
	config := writeLines(t, filepath.Join(s.dir, "xrootd.cfg"), append([]string{
		"all.export /",
		"oss.localroot " + dataDir,
		"all.adminpath " + s.dir,
		"all.pidpath " + s.dir,
		"ofs.authorize",
		"acc.authdb " + writeLines(t, filepath.Join(s.dir, "authdb"), admitted+" / a"),

		"xrootd.seclib libXrdSec.so",
		fmt.Sprintf("sec.protocol gsi -cert:%s -key:%s -certdir:%s -crldir:%[3]s -ca:2 -crl:require %s",
			s.host.Cert, s.host.Key, s.host.CertDir, overGSI),
		"sec.protbind * only gsi",

		fmt.Sprintf("xrd.protocol XrdHttp:%d libXrdHttp.so", s.Port),
		"xrd.tls " + s.host.Cert + " " + s.host.Key,
		"xrd.tlsca certdir " + s.host.CertDir,
		overHTTP,
	}, extraConfig...)...)
	s.account.own(t, s.dir)
	s.account.own(t, dataDir)

	// xrootd cannot be told to bind to loopback, but it takes a socket as from systemd. That needs its own
	// process id in the environment, which only a shell that then becomes xrootd knows in time.
	socket, err := s.listener.File()
	require.NoError(t, err)
	defer socket.Close()
	cmd := s.command(testenv.Tool(t, "sh"), "-c", `LISTEN_FDS=1 LISTEN_PID=$$ exec "$0" "$@"`,
		s.program, "-I", "v4", "-p", strconv.Itoa(s.Port), "-c", config)
	cmd.Env = append(cmd.Env, "X509_VOMS_DIR="+r.VOMSDir)
	cmd.ExtraFiles = []*os.File{socket}
	exited, err := s.start(cmd)
	require.NoError(t, err)
	s.awaitLog(t, fmt.Sprintf(":%d initialization completed", s.Port), exited)

	return &XRootD{Storage{s, "https://" + s.Address, dataDir}, "root://" + s.Address + "/", users}
}

func (s *Server) awaitLog(t testing.TB, text string, exited <-chan struct{}) {
	t.Helper()
	deadline := time.After(patience)
	for !strings.Contains(s.Log(t), text) {
		select {
		case <-exited:
			t.Fatalf("%s stopped as it started; can %s reach %s?", s.program, s.account.name, s.dir)
		case <-deadline:
			t.Fatalf("%s did not start within %s", s.program, patience)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
