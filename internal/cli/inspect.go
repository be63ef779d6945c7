package cli

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// maxInspected is far above any credential, and keeps a mistaken path from being read whole.
const maxInspected = 1 << 20

// An inspection is what can be told of a credential without a server.
type inspection struct {
	User     gsi.DN    `json:"user"`
	Issuer   gsi.DN    `json:"issuer"` // of the user's certificate
	Kind     string    `json:"kind"`
	Key      string    `json:"key"`
	Starts   time.Time `json:"starts"`
	Expires  time.Time `json:"expires"`
	Limited  bool      `json:"limited"`
	Further  *int      `json:"path_length,omitzero"`
	Verified bool      `json:"verified"`
	Problem  string    `json:"problem,omitzero"`

	FQANs            []string `json:"fqans"`
	UnverifiedFQANs  []string `json:"unverified_fqans"`
	AttributeProblem string   `json:"attribute_problem,omitzero"`

	AttributesExpire time.Time `json:"attributes_expire,omitzero"`
	Loan             *loanMark `json:"loan,omitzero"`
}

type loanMark struct {
	ID       stubs.LoanID `json:"id"`
	Borrower gsi.DN       `json:"borrower"`
	Group    stubs.URI    `json:"group"`
	Resource resource.URL `json:"resource"`
}

func (a *app) inspectCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "inspect FILE",
		Short: "Describe and verify a proxy, certificate or receipt",
		Long: `Show what a proxy or certificate is: whose, of what kind, for how long, with which VOMS
attributes, and whether it is a loan. It needs no server, so it does not know of a revoked loan.

Given a loan's receipt, it checks the signature and shows what the receipt says.

The exit status is 1 unless the file verifies against X509_CERT_DIR.`,
		Example: `  gridshare inspect loan.pem
  gridshare inspect ~/.globus/usercert.pem`,
		Args: operands("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if document := readXML(args[0]); document != nil {
				return a.showReceipt(args[0], document)
			}
			chain, err := a.readChain(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return a.showChain(args[0], chain)
		},
	}
}

// readChain returns a file's certificates, leaf first. It asks for a passphrase only when they are hidden behind one.
func (a *app) readChain(ctx context.Context, path string) ([]*x509.Certificate, error) {
	credential, loadErr := gsi.LoadCredential(path, path, nil)
	if loadErr == nil {
		return credential.Chain, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, loadErr
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxInspected))
	if err != nil || len(raw) == maxInspected {
		return nil, loadErr
	}
	if chain, err := gsi.ParseChain(raw); err == nil {
		pemText, _ := textfile.Decode(raw)
		if bytes.Contains(pemText, []byte("PRIVATE KEY")) && !bytes.Contains(pemText, []byte("ENCRYPTED")) {
			a.warn("it cannot be used as a credential: %v", loadErr)
		}
		return chain, nil
	}
	if chain, err := x509.ParseCertificates(raw); err == nil && len(chain) > 0 {
		return chain, nil
	}
	if credential, err = gsi.LoadCredential(path, path, a.passphrase(ctx)); err != nil {
		return nil, err
	}
	return credential.Chain, nil
}

func (a *app) showChain(name string, chain []*x509.Certificate) error {
	found, err := a.inspect(chain)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if err := a.result(found, func(t *text) { a.writeInspection(t, found) }); err != nil || found.Verified {
		return err
	}
	return fmt.Errorf("%s does not verify: %s", name, found.Problem)
}

func (a *app) inspect(chain []*x509.Certificate) (*inspection, error) {
	identity, err := gsi.Describe(chain)
	if err != nil {
		return nil, err
	}
	found := &inspection{
		User: identity.User, Issuer: identity.Certificate.Issuer, Kind: describeKind(identity), Key: describeKey(chain[0]),
		Starts: chain[0].NotBefore, Expires: identity.NotAfter, Limited: identity.Limited,
	}
	if identity.PathLength != gsi.Unlimited {
		found.Further = &identity.PathLength
	}
	if mark := identity.Loan; mark != nil {
		found.Loan = &loanMark{stubs.LoanID(mark.ID), mark.Borrower, stubs.URI(mark.Group.String()), mark.Resource}
	}

	var attributes []gsi.Attributes
	trust, err := a.trust()
	if err == nil {
		identity, err = trust.Verify(chain, a.Now())
	}
	if found.Verified = err == nil; err != nil {
		found.Problem = err.Error()
	} else if attributes, err = trust.VerifyAttributes(identity, a.paths().VOMSDir, a.Now()); err != nil {
		found.AttributeProblem = err.Error()
	}
	found.addAttributes(chain, attributes)
	return found, nil
}

// addAttributes keeps what was verified apart from what the chain merely claims.
func (found *inspection) addAttributes(chain []*x509.Certificate, verified []gsi.Attributes) {
	found.AttributesExpire, _ = gsi.AttributesEnd(chain)
	verifiedVOs := map[string]bool{}
	for _, attributes := range verified {
		verifiedVOs[attributes.VO] = true
		for _, fqan := range attributes.FQANs {
			found.FQANs = append(found.FQANs, string(fqan))
		}
	}
	claims, _ := gsi.UnverifiedClaims(chain) // VerifyAttributes reports those that cannot be read
	for _, claim := range claims {
		if !verifiedVOs[claim.VO] {
			found.UnverifiedFQANs = append(found.UnverifiedFQANs, claim.FQANs...)
		}
	}
}

func describeKind(identity *gsi.Identity) string {
	switch {
	case !isProxy(identity):
		return "certificate"
	case identity.Limited:
		return "limited proxy"
	}
	return "full proxy"
}

func describeKey(cert *x509.Certificate) string {
	switch key := cert.PublicKey.(type) {
	case *rsa.PublicKey:
		return fmt.Sprintf("RSA %d", key.N.BitLen())
	case *ecdsa.PublicKey:
		return "ECDSA " + key.Params().Name
	}
	return cert.PublicKeyAlgorithm.String()
}

func (a *app) writeInspection(t *text, found *inspection) {
	t.field("User", found.User)
	t.field("Issuer", found.Issuer)
	t.field("Kind", found.Kind)
	t.field("Key", found.Key)
	if found.Further != nil {
		t.field("Path length", *found.Further)
	}
	t.field("Starts", stamp(found.Starts))
	t.field("Expires", a.moment(found.Expires))
	for _, fqan := range found.FQANs {
		t.field("VOMS", fqan)
	}
	for _, fqan := range found.UnverifiedFQANs {
		t.field("VOMS, unverified", fqan)
	}
	t.field("VOMS expires", a.moment(found.AttributesExpire))
	t.field("VOMS problem", found.AttributeProblem)
	if mark := found.Loan; mark != nil {
		t.field("Loan", mark.ID)
		t.field("Lent to", mark.Borrower)
		t.field("Lent for", mark.Resource)
		t.field("Lent through", mark.Group)
	}
	t.field("Verified", yesNo(found.Verified))
}
