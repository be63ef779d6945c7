package container

import (
	"crypto/tls"
	"log/slog"
	"sync"

	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// credentialFiles is a credential that follows its files, so a renewed host certificate needs no restart.
type credentialFiles struct {
	cert, key string
	log       *slog.Logger

	mu      sync.Mutex
	stamp   *textfile.Stamp
	current *gsi.Credential
}

func openCredential(cert, key string, log *slog.Logger) (*credentialFiles, error) {
	files := &credentialFiles{cert: cert, key: key, log: log, stamp: textfile.NewStamp(cert, key)}
	var err error
	files.current, err = gsi.LoadCredential(cert, key, nil)
	return files, err
}

// get returns the credential as the files have it now. While they do not load, as between the replacing of the
// certificate and of the key, it returns the last good one.
func (f *credentialFiles) get() *gsi.Credential {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.stamp.Changed() {
		return f.current
	}
	f.stamp = textfile.NewStamp(f.cert, f.key)
	loaded, err := gsi.LoadCredential(f.cert, f.key, nil)
	if err != nil {
		f.log.Error("the changed credential is unusable, so the old one stays in use", "error", err)
		return f.current
	}
	f.log.Info("credential reloaded", "file", f.cert, "expires", loaded.NotAfter())
	f.current = loaded
	return loaded
}

// clientTLS is for the calls that the container makes in its own name.
func (c *Container) clientTLS(host string) *tls.Config {
	return c.trust.ClientTLS(c.client.get(), host, c.now)
}

// indexTLS shows the host's own certificate, since an upstream polls only the server that has its registrant's name.
// gridshare does not ask it for the clientAuth usage.
func (c *Container) indexTLS(host string) *tls.Config {
	return c.trust.ClientTLS(c.host.get(), host, c.now)
}
