package cli

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// rereadAfter is the wait before files that were of no use are read again. By then none is still half written.
	rereadAfter = 10 * time.Second
	// nearlyOver is the time left to a credential when a lesser one of the same user becomes the better choice.
	nearlyOver = time.Minute
)

// credentialFiles follows the user's proxy, certificate and key, which another program may renew during a long run.
type credentialFiles struct {
	app   *app
	paths gsi.Paths
	trust *gsi.Trust

	current *gsi.Credential
	seen    [3]fs.FileInfo // as they were before the last reading; nil for a missing one
	retry   time.Time      // zero unless that reading was of no use
	warned  bool           // of that reading
}

// load reads the credential for the first time. Only this reading may ask for a passphrase.
func (f *credentialFiles) load(ask gsi.Passphrase) (_ *gsi.Credential, err error) {
	f.seen = f.stat()
	f.current, err = f.paths.Credential(f.app.Now(), ask)
	return f.current, err
}

func (f *credentialFiles) stat() (infos [3]fs.FileInfo) {
	for i, path := range []string{f.paths.Proxy, f.paths.Cert, f.paths.Key} {
		infos[i], _ = os.Stat(path)
	}
	return infos
}

func unchanged(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func isPipe(info fs.FileInfo) bool { return info != nil && info.Mode()&fs.ModeNamedPipe != 0 }

// renewed returns the credential to act with now. That is the old one for as long as the files hold none that is fit.
func (f *credentialFiles) renewed() *gsi.Credential {
	now, infos := f.app.Now(), f.stat()
	changed := !slices.EqualFunc(infos[:], f.seen[:], unchanged)
	due := !f.retry.IsZero() && !now.Before(f.retry)
	if !changed && !due || slices.ContainsFunc(infos[:], isPipe) { // a second reading of a pipe could wait for ever
		return f.current
	}
	f.seen, f.retry, f.warned = infos, time.Time{}, f.warned && !changed
	fresh, err := f.paths.Credential(now, func(string) ([]byte, error) {
		return nil, errors.New("it needs a passphrase, which is asked for only at the start")
	})
	whole := err == nil
	if whole {
		err = f.take(fresh, now)
	}
	if err != nil {
		f.retry = now.Add(rereadAfter)
		if !f.warned && (whole || !changed) {
			f.warned = true
			f.app.warn("your credential has changed on disk, and this command keeps the old one, which ends at %s:\n%v",
				f.app.moment(f.current.NotAfter()), err)
		}
	}
	return f.current
}

// take makes a credential the current one, unless it is another user's, or could be refused where the current one works.
func (f *credentialFiles) take(fresh *gsi.Credential, now time.Time) error {
	if slices.EqualFunc(fresh.Chain, f.current.Chain, (*x509.Certificate).Equal) {
		return nil
	}
	was, _ := gsi.Describe(f.current.Chain) // the client has accepted it
	is, err := gsi.Describe(fresh.Chain)
	switch {
	case err != nil:
		return err
	case is.User != was.User:
		return fmt.Errorf("the new one belongs to another user, %s", is.User)
	case is.Loan != nil:
		return errors.New("the new one is a lent proxy")
	case isProxy(was) && !isProxy(is):
		return errors.New("your proxy is gone, and your certificate does not stand in for it")
	}
	// This machine need not know the user's CA, so the new chain has to verify only if the old one does.
	if _, err := f.trust.Verify(fresh.Chain, now); err != nil {
		if _, oldErr := f.trust.Verify(f.current.Chain, now); oldErr == nil {
			return err
		}
	}
	if lack, lasts := lacking(was, is); lack != "" {
		if now.Add(nearlyOver).Before(lasts) {
			return fmt.Errorf("the new one %s", lack)
		}
		f.app.warn("going on with your new credential, which %s", lack)
	}
	f.current = fresh
	return nil
}

// lacking says how a new credential is worth less than the current one, and until when that is so.
func lacking(was, is *gsi.Identity) (lack string, until time.Time) {
	if is.Limited && !was.Limited {
		return "is a limited proxy", was.NotAfter
	}
	lost := access.Missing(gsi.UnverifiedFQANs(was.Chain), gsi.UnverifiedFQANs(is.Chain))
	if len(lost) == 0 {
		return "", time.Time{}
	}
	if until, _ = gsi.AttributesEnd(was.Chain); was.NotAfter.Before(until) {
		until = was.NotAfter
	}
	return fmt.Sprint("lacks ", lost[0]), until
}
