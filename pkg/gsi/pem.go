package gsi

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/gridshare/gridshare/internal/textfile"
)

var errNoCertificate = errors.New("no PEM certificate found")

// ParseChain returns the certificates in PEM text, in their order there. It skips keys and other text.
// A damaged block is an error, and so is text with no certificate.
func ParseChain(pemText []byte) ([]*x509.Certificate, error) {
	blocks, err := decodePEMBlocks(pemText)
	if err != nil {
		return nil, err
	}
	return certificatesInBlocks(blocks)
}

// EncodeChain returns the certificates as PEM text.
func EncodeChain(chain []*x509.Certificate) []byte {
	const usualSize = 1536
	text := bytes.NewBuffer(make([]byte, 0, len(chain)*usualSize))
	for _, cert := range chain {
		_ = pem.Encode(text, &pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw}) // a buffer takes anything
	}
	return text.Bytes()
}

func certificatesInBlocks(blocks []*pem.Block) ([]*x509.Certificate, error) {
	var chain []*x509.Certificate
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" && block.Type != "X509 CERTIFICATE" {
			continue
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, cmp.Or(unreadableName(err), fmt.Errorf("certificate %d is unreadable: %w", len(chain)+1, err))
		}
		chain = append(chain, cert)
	}
	if len(chain) == 0 {
		return nil, errNoCertificate
	}
	return chain, nil
}

// decodePEMBlocks reads PEM however it was saved or indented. Unlike pem.Decode, it does not pass over
// a damaged block, which would leave a chain with a hole or the wrong leaf.
func decodePEMBlocks(raw []byte) ([]*pem.Block, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		// The text around the blocks may be in any code page.
		text = bytes.TrimPrefix(raw, []byte("\uFEFF"))
	}
	const begin, end = "-----BEGIN ", "-----END "
	// Files that were joined with cat may lack the line end between them.
	text = bytes.ReplaceAll(text, []byte("-----"+begin), []byte("-----\n"+begin))

	var blocks []*pem.Block
	var open []byte
	damaged := func() error {
		return fmt.Errorf("PEM block %d is damaged or cut short; get a fresh copy", len(blocks)+1)
	}
	for line := range bytes.Lines(text) {
		line = bytes.TrimSpace(line)
		begins, ends := bytes.HasPrefix(line, []byte(begin)), bytes.HasPrefix(line, []byte(end))
		switch {
		case begins && open != nil:
			return nil, damaged()
		case len(line) > 0 && (begins || ends || open != nil):
			open = append(append(open, line...), '\n')
		}
		if ends {
			block, _ := pem.Decode(open)
			if block == nil {
				return nil, damaged()
			}
			blocks, open = append(blocks, block), nil
		}
	}
	if open != nil {
		return nil, damaged()
	}
	return blocks, nil
}
