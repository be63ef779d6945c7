package gsi

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Paths says where a user's grid files are. A field that is changed after [DefaultPaths], from a flag
// for instance, counts as if it had come from the environment.
type Paths struct {
	Proxy   string // X509_USER_PROXY, or /tmp/x509up_uUID
	Cert    string // X509_USER_CERT, or usercert.pem or else usercred.p12 in ~/.globus
	Key     string // X509_USER_KEY, or ~/.globus/userkey.pem; with that default, a key inside Cert comes first
	CertDir string // X509_CERT_DIR, or ~/.globus/certificates if it exists, or /etc/grid-security/certificates
	VOMSDir string // X509_VOMS_DIR, or /etc/grid-security/vomsdir

	// What the fields above were set to for want of a variable.
	defaultProxy, defaultCert, defaultKey string
}

// DefaultPaths looks where Globus tools do. Pass [os.Getenv].
func DefaultPaths(getenv func(string) string) Paths {
	inHome := func(name string) string {
		home := cmp.Or(getenv("HOME"), getenv("USERPROFILE"))
		if home == "" {
			return ""
		}
		return filepath.Join(home, ".globus", name)
	}
	p := Paths{
		Proxy:   getenv("X509_USER_PROXY"),
		Cert:    getenv("X509_USER_CERT"),
		Key:     getenv("X509_USER_KEY"),
		CertDir: cmp.Or(getenv("X509_CERT_DIR"), ifExists(inHome("certificates")), "/etc/grid-security/certificates"),
		VOMSDir: cmp.Or(getenv("X509_VOMS_DIR"), "/etc/grid-security/vomsdir"),
	}
	if p.Proxy == "" {
		p.defaultProxy = defaultProxyPath()
		p.Proxy = p.defaultProxy
	}
	if p.Cert == "" {
		p.defaultCert = cmp.Or(ifExists(inHome("usercert.pem")), ifExists(inHome("usercred.p12")), inHome("usercert.pem"))
		p.Cert = p.defaultCert
	}
	if p.Key == "" {
		p.defaultKey = inHome("userkey.pem")
		p.Key = p.defaultKey
	}
	return p
}

// ifExists returns path, or "" when nothing is there. Any other trouble is left for the reader to report.
func ifExists(path string) string {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) { // as with HOME=/dev/null
		return ""
	}
	return path
}

// Credential loads what a client acts with. That is the first of:
//
//  1. the proxy that the environment names;
//  2. the certificate and key that the environment names;
//  3. the default proxy, if it exists;
//  4. the default certificate and key.
//
// When that one is unusable or not valid now, the result is an error and never the next, which may be
// another identity. The default proxy must belong to the current user, since anyone can write to /tmp.
func (p Paths) Credential(now time.Time, ask Passphrase) (*Credential, error) {
	switch {
	case p.Proxy != "" && p.Proxy != p.defaultProxy:
		if ifExists(p.Proxy) == "" {
			return nil, fmt.Errorf("%s: %w; run grid-proxy-init, or correct X509_USER_PROXY", p.Proxy, fs.ErrNotExist)
		}
		file, err := readCredentialFile(p.Proxy)
		if err != nil {
			return nil, err
		}
		return file.validCredential(p.Proxy, now, ask)
	case p.Cert != p.defaultCert || p.Key != p.defaultKey:
		return p.UserCredential(now, ask)
	case ifExists(p.Proxy) != "":
		file, err := readOwnProxy(p.Proxy)
		if err != nil {
			return nil, err
		}
		return file.validCredential(p.Proxy, now, ask)
	case ifExists(p.Cert) == "":
		return nil, fmt.Errorf("no proxy at %s and no certificate at %s: %w; run grid-proxy-init, or set X509_USER_PROXY or X509_USER_CERT",
			p.Proxy, cmp.Or(p.Cert, "~/.globus/usercert.pem"), fs.ErrNotExist)
	}
	return p.UserCredential(now, ask)
}

// UserCredential loads the long-lived certificate and key, and checks that they are valid now.
func (p Paths) UserCredential(now time.Time, ask Passphrase) (*Credential, error) {
	if ifExists(p.Cert) == "" {
		return nil, fmt.Errorf("%s: %w; set X509_USER_CERT to your certificate", cmp.Or(p.Cert, "~/.globus/usercert.pem"), fs.ErrNotExist)
	}
	file, err := readCredentialFile(p.Cert)
	if err != nil {
		return nil, err
	}
	if p.Key == p.defaultKey && file.keyBlock() != nil {
		return file.validCredential(p.Cert, now, ask)
	}
	if ifExists(p.Key) == "" {
		return nil, fmt.Errorf("%s: %w; set X509_USER_KEY to the key of %s", cmp.Or(p.Key, "~/.globus/userkey.pem"), fs.ErrNotExist, p.Cert)
	}
	return file.validCredential(p.Key, now, ask)
}

// readOwnProxy checks the name before opening it, against a planted link or pipe, and then the file that was read.
func readOwnProxy(path string) (*credentialFile, error) {
	planted := fmt.Errorf("%s belongs to another user, who may have planted it; have it removed, or set X509_USER_PROXY to a path of your own", path)
	if info, err := os.Lstat(path); err == nil && !ownedByCurrentUser(info) {
		return nil, planted
	}
	file, err := readCredentialFile(path)
	if err == nil && !ownedByCurrentUser(file.info) {
		return nil, planted
	}
	return file, err
}

func (f *credentialFile) validCredential(keyPath string, now time.Time, ask Passphrase) (*Credential, error) {
	cred, err := f.withKeyFrom(keyPath, now, ask)
	if err != nil {
		return nil, err
	}
	validNow := func(cert *x509.Certificate) error { return checkPeriod(cert, now) }
	if err := checkHolderCertificates(cred.Chain, validNow); err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	return cred, nil
}
