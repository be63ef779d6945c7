package gsi

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	cbasn1 "golang.org/x/crypto/cryptobyte/asn1"

	"github.com/gridshare/gridshare/pkg/resource"
)

// oidLoanMark is arc 1 under the GUID a4681fd2-b08f-4dd4-9edb-3cfb48ddfd26, cut into arcs that fit 31 bits.
var oidLoanMark = asn1.ObjectIdentifier{1, 2, 840, 113556, 1, 8000, 2554, 42088, 8146, 45199, 19924, 40667, 3996488, 14548262, 1}

// maxLoanMarkSize has room for the longest DN and URLs in use, and keeps a chain within one TLS handshake message.
const maxLoanMarkSize = 16 << 10

// LoanMark says that a proxy is lent: it authenticates as the lender, but the borrower holds it.
// Every field is required.
type LoanMark struct {
	ID       string // printable ASCII
	Borrower DN
	Group    *url.URL // absolute
	Resource resource.URL
}

// extension encodes the mark as four UTF8Strings. It is not critical, or unmodified services would refuse the proxy.
func (m *LoanMark) extension() (pkix.Extension, error) {
	if err := m.check(); err != nil {
		return pkix.Extension{}, err
	}
	var b cryptobyte.Builder
	b.AddASN1(cbasn1.SEQUENCE, func(b *cryptobyte.Builder) {
		for _, field := range []string{m.ID, m.Borrower.String(), m.Group.String(), m.Resource.String()} {
			b.AddASN1(cbasn1.UTF8String, func(b *cryptobyte.Builder) { b.AddBytes([]byte(field)) })
		}
	})
	der := b.BytesOrPanic()
	return pkix.Extension{Id: oidLoanMark, Value: der}, checkLoanMarkSize(der)
}

func (m *LoanMark) check() error {
	switch {
	case m.ID == "" || !isPlainASCII(m.ID):
		return errors.New("the loan ID is not printable ASCII text")
	case m.Borrower.IsZero():
		return errors.New("the borrower is missing")
	case m.Group == nil || !m.Group.IsAbs() || !isPlainASCII(m.Group.String()):
		return errors.New("the group is not an absolute URL")
	case m.Resource.IsZero():
		return errors.New("the resource is missing")
	}
	return nil
}

func isPlainASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
}

func checkLoanMarkSize(der []byte) error {
	if len(der) > maxLoanMarkSize {
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(der), maxLoanMarkSize)
	}
	return nil
}

func parseLoanMark(der []byte) (*LoanMark, error) {
	if err := checkLoanMarkSize(der); err != nil {
		return nil, err
	}
	input := cryptobyte.String(der)
	var fields, id, borrower, group, shared cryptobyte.String
	if !input.ReadASN1(&fields, cbasn1.SEQUENCE) || !input.Empty() ||
		!fields.ReadASN1(&id, cbasn1.UTF8String) || !fields.ReadASN1(&borrower, cbasn1.UTF8String) ||
		!fields.ReadASN1(&group, cbasn1.UTF8String) || !fields.ReadASN1(&shared, cbasn1.UTF8String) || !fields.Empty() {
		return nil, errors.New("it is not a sequence of four strings")
	}
	mark := &LoanMark{ID: string(id)}
	var err error
	if mark.Borrower, err = ParseDN(string(borrower)); err != nil {
		return nil, errors.New("the borrower is not a DN")
	}
	if mark.Group, err = url.Parse(string(group)); err != nil {
		return nil, errors.New("the group is not a URL")
	}
	if mark.Resource, err = resource.Parse(string(shared)); err != nil {
		return nil, errors.New("the resource is not a URL")
	}
	if err := mark.check(); err != nil {
		return nil, err
	}
	return mark, nil
}

// loanMark returns the mark nearest the end entity, since a borrower can add marks of her own below the true one.
// Marks on the other certificates rank last: she can append any certificate she likes.
func (c chainParts) loanMark() (*LoanMark, error) {
	ranked := slices.Clone(c.holder)
	slices.Reverse(ranked)
	var nearest *LoanMark
	for _, cert := range append(ranked, c.others...) {
		mark, err := loanMarkOf(cert)
		if err != nil {
			return nil, refuse(ErrBadProxy, "%s has an unreadable loan mark: %v; borrow again", label(cert), err)
		}
		nearest = cmp.Or(nearest, mark)
	}
	return nearest, nil
}

func loanMarkOf(cert *x509.Certificate) (*LoanMark, error) {
	if extension := extensionOf(cert, oidLoanMark); extension != nil {
		return parseLoanMark(extension.Value)
	}
	return nil, nil
}
