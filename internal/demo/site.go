package demo

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/net/webdav"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// startSite starts an HTTPS file service whose grid-mapfile has one user.
func (g *grid) startSite(ctx context.Context, name, user, accounts string, files map[string]string) (address egress.HostPort, err error) {
	mapfile, root := filepath.Join(g.dir, name, "grid-mapfile"), filepath.Join(g.dir, name, "files")
	for path, content := range files {
		if err := writeFile(filepath.Join(root, path), content); err != nil {
			return address, err
		}
	}
	if err := writeFile(mapfile, fmt.Sprintf("\"%s\" %s\n", toypki.UserDN(user), accounts)); err != nil {
		return address, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "localhost:0")
	if err != nil {
		return address, err
	}
	server := &http.Server{
		Handler:           fileService{g.ca.Trust, mapfile, &webdav.Handler{FileSystem: webdav.Dir(root), LockSystem: webdav.NewMemLS()}},
		ReadHeaderTimeout: 10 * time.Second,
		ErrorLog:          log.New(io.Discard, "", 0),
	}
	config := &tls.Config{Certificates: []tls.Certificate{g.ca.Host().TLSCertificate()}, ClientAuth: tls.RequireAnyClientCert}
	go server.Serve(tls.NewListener(listener, config)) //nolint:errcheck // it ends when the server is closed
	g.stops = append(g.stops, server.Close)
	return egress.ParseHostPort(fmt.Sprint("localhost:", listener.Addr().(*net.TCPAddr).Port))
}

func writeFile(path, content string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(content), 0o600)
}

// fileService stands for an unmodified grid service: it knows its CAs and its grid-mapfile, and nothing of gridshare.
type fileService struct {
	trust   *gsi.Trust
	mapfile string
	files   http.Handler
}

func (s fileService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	id, err := s.trust.Verify(r.TLS.PeerCertificates, time.Now())
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnauthorized)
		return
	}
	users, err := gsi.LoadGridMap(s.mapfile)
	switch {
	case err != nil:
		http.Error(w, err.Error(), http.StatusInternalServerError)
	case len(users.Accounts(id.User)) == 0:
		http.Error(w, id.User.String()+" is not in the grid-mapfile", http.StatusForbidden)
	default:
		s.files.ServeHTTP(w, r)
	}
}
