package cli

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/receipt"
	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) receiptCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "receipt LOAN",
		Short: "Print the signed receipt of a loan",
		Long: `Print the receipt of a loan: an XML document, signed by the server, that says who held
whose proxy, for what, when and from where. A lender can show it to a site, which checks
it with gridshare inspect, or with: xmlsec1 --verify --trusted-pem CA_CERT FILE`,
		Example: `  gridshare receipt 8a6b1c07 > receipt.xml
  gridshare inspect receipt.xml`,
		Args: operands("LOAN"),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			id, err := loanID(cmd.Context(), c, args[0])
			if err != nil {
				return err
			}
			signed, err := c.Receipt(cmd.Context(), id)
			if err != nil {
				return err
			}
			return a.result(stubs.GetLoanReceiptResponse{Receipt: signed}, func(t *text) {
				for line := range strings.Lines(string(signed)) {
					t.verbatim(strings.TrimSuffix(line, "\n"))
				}
			})
		},
	}
}

// readXML returns a file's text if it looks like XML, and otherwise nil.
func readXML(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil // a pipe can be read only once
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	raw, _ := io.ReadAll(io.LimitReader(file, maxInspected)) // the reader of credentials reports a failure
	if text, err := textfile.Decode(raw); err == nil && bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")) {
		// It is UTF-8 now, whatever it declares.
		if rest, declared := bytes.CutPrefix(text, []byte("<?xml ")); declared {
			_, text, _ = bytes.Cut(rest, []byte("?>"))
		}
		return text
	}
	return nil
}

// showReceipt shows nothing of a receipt that does not verify.
func (a *app) showReceipt(name string, document []byte) error {
	trust, err := a.trust()
	if err != nil {
		return err
	}
	says, signer, err := receipt.Verify(document, trust, a.Now())
	if err != nil {
		return fmt.Errorf("%s does not verify: %w", name, err)
	}
	found := struct {
		Kind string `json:"kind"`
		receipt.Receipt
		Signer   gsi.DN `json:"signer"`
		Verified bool   `json:"verified"`
	}{"receipt", says, signer, true}
	return a.result(found, func(t *text) {
		t.field("Kind", found.Kind)
		t.field("Loan", says.Loan)
		t.field("Lender", says.Lender)
		t.field("Borrower", says.Borrower)
		t.field("Resource", says.Resource)
		t.field("Group", says.Group)
		t.field("Serial", says.Serial)
		t.field("From", says.From)
		t.field("Started", stamp(says.Started))
		t.field("Ends", stamp(says.Ends))
		t.field("Signed by", signer)
		t.field("Verified", yesNo(found.Verified))
	})
}
