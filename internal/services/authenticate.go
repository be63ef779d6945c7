package services

import (
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
)

// badSignature is a refusal by package wssec.
type badSignature struct{ error }

// verifySignature checks a request that claims to be signed, before anything in it is believed.
func (s *Server) verifySignature(r *http.Request, request *soap.Request, c *call) (err error) {
	if !wssec.Signed(&request.Message) {
		return nil
	}
	if countElements(request.Envelope) > maxSignedElements {
		return refusal.RequestTooLarge.Errorf("a signed message may have %d elements at most", maxSignedElements)
	}
	if c.signature, err = wssec.Verify(&request.Message, s.Now()); err != nil {
		return badSignature{err}
	}
	if !s.Base.Names(c.signature.To, r.URL.Path) {
		return refusal.MessageMisdirected.Errorf("the message is signed for %.200q, but came to %.200q; sign it for the address in the WSDL",
			c.signature.To, s.Base.URL(r.URL.Path))
	}
	return nil
}

// authenticate returns the signer of a signed request, and otherwise the TLS client or the holder of the bearer token.
// Where there are both a signer and a TLS client, each must be acceptable, and they must be the same user.
func (s *Server) authenticate(r *http.Request, c *call, now time.Time) (access.Caller, error) {
	if c.signature == nil {
		return s.Auth.Request(r.Context(), r, now)
	}
	signer, err := s.Auth.Caller(c.signature.Chain, auth.RemoteAddr(r.RemoteAddr), now)
	if err != nil || len(c.presented) == 0 {
		return signer, err
	}
	client, err := s.Auth.Identity(c.presented, now)
	if err != nil {
		return access.Caller{}, err
	}
	if client.User != signer.User {
		return access.Caller{}, refusal.SignerMismatch.Errorf(
			"the message is signed by %s, but the connection is %s's; sign as the same user, or connect without a certificate", signer.User, client.User)
	}
	return signer, nil
}

// refuseCarrier guards an operation whose request or reply holds a secret. Whoever carries a signed message reads both,
// so the connection must be the caller's own, by her certificate or her token.
func (c *call) refuseCarrier(secret string) error {
	if len(c.presented) == 0 && c.caller.Token == nil {
		return refusal.NotPermitted.Errorf("%s is a secret, so it is given only over mutual TLS; call without signing the message", secret)
	}
	return nil
}

// signReply signs the answer to a signed request. If that fails the answer goes unsigned, and its reader refuses it.
func (s *Server) signReply(response *soap.Response, c *call) {
	if err := wssec.SignReply(&response.Message, c.signature, s.Host(), s.Now()); err != nil {
		s.Log.Error("a reply could not be signed", "error", err)
	}
}
