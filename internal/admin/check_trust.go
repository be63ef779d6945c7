package admin

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	certificateNotice = 30 * 24 * time.Hour // a CA may take weeks to renew one
	crlNotice         = 24 * time.Hour      // fetch-crl runs four times a day, so it has been failing
	fetchCRLs         = "run fetch-crl, and see that its timer is on"
)

func (c *checker) authorities() {
	var unusable []string
	trust, err := gsi.LoadTrust(c.config.CertDir, gsi.TrustOptions{
		CRL: c.config.CRL, Server: true, Problem: func(err error) { unusable = append(unusable, err.Error()) },
	})
	if err != nil {
		c.fail("name the directory of trusted CAs with --cert-dir", "%v", err)
		return
	}
	c.trust = trust
	var valid int
	var refused, expired, unconfined, noCRL, staleCRL, agingCRL []string
	for _, ca := range trust.Authorities() {
		name := ca.Subject.String()
		switch {
		case !ca.NotAfter.After(c.now):
			expired = append(expired, name)
			continue
		case ca.Problem != nil:
			refused = append(refused, fmt.Sprintf("%s (%v)", name, ca.Problem))
			continue
		case ca.CRLNextUpdate.IsZero():
			noCRL = append(noCRL, name)
		case !ca.CRLNextUpdate.After(c.now):
			staleCRL = append(staleCRL, name)
		case ca.CRLNextUpdate.Before(c.now.Add(crlNotice)):
			agingCRL = append(agingCRL, name)
		}
		if valid++; !ca.Confined {
			unconfined = append(unconfined, name)
		}
	}
	if valid == 0 {
		c.fail("install your grid's CAs there, such as the IGTF bundle", "%s holds no usable CA, so every caller is refused", c.config.CertDir)
	} else {
		c.ok("%d usable in %s", valid, c.config.CertDir)
	}
	c.each(Error, unusable, "unusable files", "replace or remove them")
	c.each(Error, refused, "their users are refused", "repair each CA's files, and run fetch-crl")
	c.each(Warning, expired, "expired", "update the CA bundle, or remove them")
	c.each(Warning, unconfined, "may issue any user's name", "give each a signing_policy or namespaces file")

	c.topic = "CRLs"
	if c.config.CRL == gsi.CRLAllowExpired {
		c.each(Warning, staleCRL, "expired, so new revocations go unseen", fetchCRLs)
	} else {
		c.each(Error, staleCRL, "expired, so these CAs' users are refused", fetchCRLs)
	}
	c.each(Warning, agingCRL, "expire within a day", fetchCRLs)
	c.each(Warning, noCRL, "missing or without an end, so revocations may go unseen", fetchCRLs)
	if valid > 0 && len(staleCRL)+len(agingCRL)+len(noCRL) == 0 {
		c.ok("every usable CA has a current one")
	}
}

func (c *checker) credentials() {
	config := c.config
	c.about("host certificate", "cert", func() {
		host := c.credential(config.Cert, config.Key, "--cert and --key")
		if c.host = host; host != nil && c.trusted(host) && config.ClientCert == "" {
			c.mayCall(host)
		}
	})
	c.about("outbound certificate", "client_cert", func() {
		if config.ClientCert == "" || config.ClientKey == "" {
			return
		}
		if client := c.credential(config.ClientCert, config.ClientKey, "--client-cert and --client-key"); client != nil && c.trusted(client) {
			c.mayCall(client)
		}
	})
	c.about("guest certificate", "guest_cert", func() {
		if config.GuestCert != "" || config.GuestKey != "" { // like the console's
			c.credential(config.GuestCert, config.GuestKey, "--guest-cert and --guest-key")
		}
	})
	c.about("console certificate", "console_cert", func() {
		if config.ConsoleCert != "" || config.ConsoleKey != "" { // it is for browsers, so the grid's CAs need not trust it
			c.credential(config.ConsoleCert, config.ConsoleKey, "--console-cert and --console-key")
		}
	})
}

// credential returns nil for one that does not load or is out of date.
func (c *checker) credential(cert, key, flags string) *gsi.Credential {
	const renew = "get a new one from its CA; the server follows the files without a restart"
	defer func() {
		certKey := c.key
		c.key = strings.TrimSuffix(certKey, "cert") + "key"
		c.private(key, "holds a private key")
		c.key = certKey
	}()
	credential, err := gsi.LoadCredential(cert, key, nil)
	if err != nil {
		c.fail("name a certificate and its unencrypted key with "+flags, "%v", err)
		return nil
	}
	switch ends, outOfDate := credential.NotAfter(), hostcert.CheckDates(credential, c.now); {
	case !ends.After(c.now):
		c.fail(renew, "%s %v", cert, outOfDate)
		return nil
	case outOfDate != nil:
		c.fail("check the clock; a running server keeps its old certificate until then, so do not restart it", "%s %v", cert, outOfDate)
		return nil
	case ends.Before(c.now.Add(certificateNotice)):
		c.warn(renew, "%s expires at %s", cert, c.until(ends))
	default:
		c.ok("%s matches its key, and expires at %s", cert, c.until(ends))
	}
	return credential
}

func (c *checker) trusted(credential *gsi.Credential) bool {
	if c.trust == nil {
		return false
	}
	_, err := c.trust.Verify(credential.Chain, c.now)
	if err != nil {
		c.fail("peers that trust the same CAs refuse it; install its CA and a current CRL, or get another certificate", "%v", err)
	}
	return err == nil
}

func (c *checker) mayCall(credential *gsi.Credential) {
	usages := credential.Chain[0].ExtKeyUsage
	allowed := len(usages) == 0 || slices.Contains(usages, x509.ExtKeyUsageClientAuth) || slices.Contains(usages, x509.ExtKeyUsageAny)
	if !allowed && len(c.config.AllowHost) > 0 {
		c.warn("name one that has it with --client-cert and --client-key",
			"it lacks the clientAuth usage, so MyProxy and other hosts may refuse the server's calls")
	}
}

func (c *checker) vomsDir() {
	dir := c.config.VOMSDir
	vos, err := os.ReadDir(dir)
	if err != nil && dir != "" && (!errors.Is(err, fs.ErrNotExist) || dir != container.DefaultConfig().VOMSDir) {
		c.warn("put VO/HOST.lsc files there, or correct --voms-dir", "%v, so VOMS attributes count for nothing", err)
		return
	}
	var servers int
	for _, vo := range vos {
		files, _ := os.ReadDir(filepath.Join(dir, vo.Name())) // a plain file here is not a VO, so it is skipped
		for _, file := range files {
			if strings.HasSuffix(file.Name(), ".lsc") && c.lsc(filepath.Join(dir, vo.Name(), file.Name())) {
				servers++
			}
		}
	}
	if servers == 0 {
		c.ok("no VOMS server is trusted, so attributes count for nothing")
	} else {
		c.ok("%d VOMS servers trusted in %s", servers, dir)
	}
}

// lsc reports whether a file lists pairs of DNs, and one of them names an installed CA.
func (c *checker) lsc(path string) bool {
	const advice = "it needs the VOMS server's DN on one line, and its CA's on the next"
	text, err := textfile.Read(path)
	if err != nil {
		c.fail(advice, "%v", err)
		return false
	}
	var names []gsi.DN
	for i, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' || strings.EqualFold(strings.Trim(line, "- "), "NEXT CHAIN") {
			continue
		}
		name, err := gsi.ParseDN(strings.Trim(line, `"`))
		if err != nil {
			c.fail(advice, "%s:%d: %v", path, i+1, err)
			return false
		}
		names = append(names, name)
	}
	if len(names) == 0 || len(names)%2 != 0 {
		c.fail(advice, "%s does not list pairs of DNs", path)
		return false
	}
	if c.trust != nil && !slices.ContainsFunc(c.trust.Authorities(), func(ca gsi.Authority) bool { return slices.ContainsFunc(names, ca.Subject.Matches) }) {
		c.warn("install that CA, or update the file", "%s names no CA of %s", path, c.config.CertDir)
		return false
	}
	return true
}
