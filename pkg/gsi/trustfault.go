package gsi

import "fmt"

// A DirectoryError is a refusal whose cause lies in the verifier's own CA directory, such as an expired CRL or a damaged
// file. A new certificate would not help the peer. It wraps one of the kinds of refusal, such as [ErrCRLUnavailable].
type DirectoryError struct {
	kind error
	text string
}

// Error says whose directory it is, what is wrong there and how to mend it.
func (e *DirectoryError) Error() string { return e.text }

// Unwrap returns the kind of refusal.
func (e *DirectoryError) Unwrap() error { return e.kind }

// A keeper is whoever looks after a CA directory, in the words that a refusal uses.
type keeper struct {
	directory     string // with the setting that names it
	vomsDirectory string
	who           string
	crlSetting    string // a format, for the policy
}

var (
	userKeeper = keeper{
		directory:     "this machine's CA directory (X509_CERT_DIR)",
		vomsDirectory: "this machine's VOMS directory (X509_VOMS_DIR)",
		who:           "you or its administrator",
		crlSetting:    "GRIDSHARE_CRL=%s",
	}
	serverKeeper = keeper{
		directory:     "the gridshare server's CA directory (cert_dir)",
		vomsDirectory: "the gridshare server's VOMS directory (voms_dir)",
		who:           "that server's administrator",
		crlSetting:    "crl = %q",
	}
)

// fault returns a [DirectoryError]. The remedy completes the words "the administrator must".
func (k keeper) fault(kind error, remedy, format string, args ...any) error {
	text := fmt.Sprintf("%s has a fault: %s; %s must %s", k.directory, fmt.Sprintf(format, args...), k.who, remedy)
	return &DirectoryError{kind: kind, text: text}
}

// fetchCRLsOr is the remedy for a CRL that another policy would do without.
func (k keeper) fetchCRLsOr(policy CRLPolicy) string {
	return "run fetch-crl, or set " + fmt.Sprintf(k.crlSetting, policy) + " and risk missing a revocation"
}
