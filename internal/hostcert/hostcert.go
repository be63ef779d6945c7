// Package hostcert keeps a server's credential in step with its files, so that a renewed certificate needs no restart
// and a faulty one locks nobody out.
package hostcert

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Files is a certificate and its key. It is safe for concurrent use.
type Files struct {
	// Use is what the credential is for: host, outbound, guest or console.
	Use string
	// Review, if set before the Files is shared, says why peers may refuse a new credential. That one is used all the
	// same, with a warning, since they may trust other CAs than the server does.
	Review func(*gsi.Credential) error

	cert, key string
	now       func() time.Time
	log       *slog.Logger

	mu         sync.Mutex
	stamp      *textfile.Stamp
	current    *gsi.Credential
	waiting    *gsi.Credential // what the files hold, while it is out of date and current is not
	unloadable error           // why the files hold none
	reported   bool            // the log has said that current is out of date
}

// Open loads a credential. One that is out of date is logged and used, since there is no other.
func Open(use, cert, key string, now func() time.Time, log *slog.Logger) (*Files, error) {
	f := &Files{Use: use, cert: cert, key: key, now: now, log: log.With("use", use, "file", cert), stamp: textfile.NewStamp(cert, key)}
	var err error
	if f.current, err = gsi.LoadCredential(cert, key, nil); err != nil {
		return nil, err
	}
	f.Get()
	return f, nil
}

// CheckDates refuses a credential that is expired or not yet valid. It allows for no clock skew, since browsers allow none.
func CheckDates(credential *gsi.Credential, now time.Time) error {
	if ends := credential.NotAfter(); !ends.After(now) {
		return fmt.Errorf("expired at %s", ends.UTC().Format(time.RFC3339))
	}
	for _, cert := range credential.Chain {
		if now.Before(cert.NotBefore) {
			return fmt.Errorf("is not valid until %s", cert.NotBefore.UTC().Format(time.RFC3339))
		}
	}
	return nil
}

// Get returns the credential that the files hold now. It returns the previous one while they do not load, as between
// the replacing of the certificate and of the key, and while only the previous one is in date.
func (f *Files) Get() *gsi.Credential {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.refresh(f.now())
	return f.current
}

// Problem says why the credential in use is out of date, or else why it is not the one in the files. Usually it is nil.
func (f *Files) Problem() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.now()
	f.refresh(now)
	switch err := CheckDates(f.current, now); {
	case err != nil:
		return fmt.Errorf("the certificate in use %w", err)
	case f.waiting != nil:
		return fmt.Errorf("the old certificate stays in use until a restart, since the one in %s %w", f.cert, CheckDates(f.waiting, now))
	case f.unloadable != nil:
		return fmt.Errorf("the old certificate stays in use until a restart, since the files do not load: %w", f.unloadable)
	}
	return nil
}

func (f *Files) refresh(now time.Time) {
	changed := f.stamp.Changed()
	if changed {
		f.stamp = textfile.NewStamp(f.cert, f.key)
		if f.waiting, f.unloadable = gsi.LoadCredential(f.cert, f.key, nil); f.unloadable != nil {
			f.log.Error("the changed credential is unusable, so the old one stays in use", "error", f.unloadable)
		}
	}
	if f.waiting != nil {
		if err := CheckDates(f.waiting, now); err == nil || CheckDates(f.current, now) != nil {
			f.takeWaiting()
		} else if changed {
			f.log.Warn("the changed certificate "+err.Error()+", so the old one stays in use; a restart now would lock clients out",
				"old_one_expires", f.current.NotAfter())
		}
	}
	err := CheckDates(f.current, now)
	if err != nil && !f.reported {
		f.log.Error("the certificate in use " + err.Error() + ", so peers refuse it; check the clock, or replace the files")
	}
	f.reported = err != nil
}

func (f *Files) takeWaiting() {
	f.current, f.waiting, f.reported = f.waiting, nil, false
	f.log.Info("credential reloaded", "expires", f.current.NotAfter())
	if f.Review == nil {
		return
	}
	if err := f.Review(f.current); err != nil {
		f.log.Warn("clients that trust the same CAs will refuse the new certificate", "error", err)
	}
}
