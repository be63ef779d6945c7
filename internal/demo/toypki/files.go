package toypki

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Files are the paths of one user's or host's credentials.
type Files struct {
	Cert, Key string
	Proxy     string // empty for a host
	CertDir   string
}

// Env returns the X509_* variables, as NAME=value, with which a program acts as that user or host.
func (f Files) Env() []string {
	env := []string{"X509_CERT_DIR=" + f.CertDir, "X509_USER_CERT=" + f.Cert, "X509_USER_KEY=" + f.Key}
	if f.Proxy != "" {
		env = append(env, "X509_USER_PROXY="+f.Proxy)
	}
	return env
}

// WriteUser writes usercert.pem, userkey.pem and a new proxy.pem, made with the options, into dir, which it creates.
func (ca *CA) WriteUser(dir string, user *gsi.Credential, proxy ...Option) (Files, error) {
	files, err := ca.writePair(dir, "user", user)
	if err != nil {
		return Files{}, err
	}
	files.Proxy = filepath.Join(dir, "proxy.pem")
	return files, ca.Proxy(user, proxy...).WriteFile(files.Proxy)
}

// WriteHost writes hostcert.pem and hostkey.pem into dir, which it creates.
func (ca *CA) WriteHost(dir string, host *gsi.Credential) (Files, error) {
	return ca.writePair(dir, "host", host)
}

func (ca *CA) writePair(dir, prefix string, cred *gsi.Credential) (Files, error) {
	files := Files{Cert: filepath.Join(dir, prefix+"cert.pem"), Key: filepath.Join(dir, prefix+"key.pem"), CertDir: ca.Dir}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return Files{}, err
	}
	key := &pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(cred.Key))}
	if rsaKey, ok := cred.Key.(*rsa.PrivateKey); ok {
		key = &pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(rsaKey)}
	}
	if err := durable.WriteFile(files.Key, pem.EncodeToMemory(key), 0o600); err != nil {
		return Files{}, err
	}
	return files, durable.WriteFile(files.Cert, gsi.EncodeChain(cred.Chain), 0o644)
}
