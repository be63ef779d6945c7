package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
)

const (
	// ticketLifetime is how long a browser has to start a download. A running one lasts as long as the sign-in.
	ticketLifetime = time.Minute
	// maxTickets bounds those of one sign-in. A new one pushes the oldest out.
	maxTickets = 50
)

var errNoTicket = refusal.UnknownLink.Errorf("this download has expired; go back to the console, and choose the file again")

// Link returns the link that has a key. Whether it still serves is for package access to decide.
func (a *Authenticator) Link(ctx context.Context, key access.LinkKey) (link access.Link, err error) {
	if !a.Meta.AllowLinks || !key.ID().Valid() {
		return link, access.NoSuchLink()
	}
	err = a.DB.View(ctx, func(tx *store.Tx) (err error) {
		link, err = tx.LinkByDigest(key.Digest())
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		err = access.NoSuchLink()
	}
	return link, err
}

// A Ticket carries a sign-in from the console to the gateway, for one file. It gives no right: the gateway decides
// on its user as on any other caller.
type Ticket struct {
	Target string // the file's escaped path at the gateway
	signIn string
}

// NewTicket returns the secret of a ticket for the sign-in that a cookie stands for.
func (a *Authenticator) NewTicket(ctx context.Context, cookie Secret, target string, now time.Time) (Secret, error) {
	secret := Secret(rand.Text())
	ticket := store.Ticket{Digest: secret.derive("ticket"), SignIn: cookie.digest(), Target: target, Expires: now.Add(ticketLifetime)}
	return secret, a.DB.Update(ctx, func(tx *store.Tx) error {
		if _, err := tx.SignIn(store.SignInCookie, ticket.SignIn, now); errors.Is(err, store.ErrNotFound) {
			return errNoSignIn
		} else if err != nil {
			return err
		}
		return tx.AddTicket(ticket, maxTickets)
	})
}

// Ticket returns the ticket with a secret, unless it has expired.
func (a *Authenticator) Ticket(ctx context.Context, secret Secret, now time.Time) (Ticket, error) {
	var stored store.Ticket
	err := a.DB.View(ctx, func(tx *store.Tx) (err error) {
		stored, err = tx.Ticket(secret.derive("ticket"), now)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		err = errNoTicket
	}
	return Ticket{Target: stored.Target, signIn: stored.SignIn}, err
}

// TicketHolder authenticates a ticket's sign-in afresh.
func (a *Authenticator) TicketHolder(ctx context.Context, ticket Ticket, from netip.Addr, now time.Time) (access.Caller, error) {
	_, caller, err := a.lookUp(ctx, store.SignInCookie, ticket.signIn, from, now)
	if errors.Is(err, store.ErrNotFound) {
		err = errNoSignIn
	}
	return caller, err
}
