package wssec

import (
	"crypto/x509"
	"encoding/xml"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Client is the soap.Security that signs each request and demands a signed reply. All its fields are required.
type Client struct {
	Credential *gsi.Credential
	Now        func() time.Time
	// CheckServer validates the chain that signed a reply, and that it belongs to the server at the address called.
	// A chain that is merely valid could be any user's.
	CheckServer func(chain []*x509.Certificate, address string) error
}

// Header implements soap.Security.
func (Client) Header() xml.Name { return Header }

// Sign implements soap.Security.
func (c Client) Sign(request *soap.Message) error { return Sign(request, c.Credential, c.Now()) }

// Verify implements soap.Security.
func (c Client) Verify(reply, request *soap.Message) error {
	chain, err := VerifyReply(reply, request, c.Now())
	if err == nil {
		err = c.CheckServer(chain, request.To)
	}
	if err != nil {
		return fmt.Errorf("verify the reply: %w", err)
	}
	return nil
}
