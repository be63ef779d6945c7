package container

import (
	"context"
	"errors"
	"fmt"

	"github.com/gridshare/gridshare/internal/address"
)

// The guest address serves SOAP, the gateway and links to those who have no certificate, and so do not trust the
// grid's CAs either. Its replies name itself, so a client never has to leave it.

func (c *Config) checkGuest() error {
	switch {
	case c.Guest == "" && (!c.GuestURL.IsZero() || c.GuestCert+c.GuestKey != ""):
		return errors.New("guest: guest_url, guest_cert and guest_key need an address to listen at, as in --guest :443")
	case (c.GuestCert == "") != (c.GuestKey == ""):
		return errors.New("guest_cert and guest_key: give both, or neither")
	case c.Guest != "" && c.Database != "" && c.GuestURL.IsZero():
		return errors.New("guest_url: with --database, give every replica the same address for guests, as in --guest-url https://HOST")
	case c.MetaPolicy.AllowLinks && c.MetaPolicy.MaxLinkLifetime <= 0:
		return errors.New(`meta_policy: every link must end, so max_link_lifetime needs a duration, such as "30d"`)
	}
	return nil
}

// hasGuests reports whether the administrator has let in anyone without a certificate. Only then does a secret in an
// address, a link's or a ticket's, stand in for one.
func (c *Config) hasGuests() bool {
	return len(c.Issuers) > 0 || c.MetaPolicy.AllowLinks || c.Guest != ""
}

// listenForGuests binds the guest address, if there is one.
func (c *Container) listenForGuests(ctx context.Context) (err error) {
	config, credential := c.config, c.host
	if config.Guest == "" {
		return nil
	}
	if config.GuestCert != "" {
		if credential, err = c.openCredential("guest", config.GuestCert, config.GuestKey); err != nil {
			return fmt.Errorf("the credential of the guest address (--guest-cert, --guest-key): %w", err)
		}
	}
	if c.guest, err = c.listen(ctx, config.Guest, c.browserTLS(credential)); err != nil {
		return fmt.Errorf("guest: %w", err)
	}
	if c.guestBase = config.GuestURL; c.guestBase.IsZero() {
		if c.guestBase, err = defaultBase(config.Guest, c.guest.socket.Addr(), credential.Get().Chain[0]); err != nil {
			return errors.New("guest_url: its certificate names no one host, so set it, as in --guest-url https://HOST")
		}
	}
	if c.base.Names(c.guestBase.String(), "") {
		return errors.New("guest_url: public_url asks for client certificates, so guests need another host or port")
	}
	c.log.Info("serving guests", "url", c.guestBase.String(), "listen", c.guest.socket.Addr().String())
	return nil
}

// GuestBase returns the address for users without a certificate. Without a guest address, that is Base.
func (c *Container) GuestBase() address.Base {
	if c.guest == nil {
		return c.base
	}
	return c.guestBase
}
