package notify

import (
	"context"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/peers/mail"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// ActionMailSet is in the audit log when a user turns her mail on or off.
const ActionMailSet access.Action = "mail.set"

// A MailSender makes one attempt to send a mail, and returns nil when the relay has accepted it.
type MailSender func(context.Context, mail.Message) error

// Mailer mails users when they must act. A nil Mailer is that of a server without [mail]: it stores and sends nothing,
// and Remember, Status and Set may be called on it.
type Mailer struct {
	Console *url.URL // nil without a console; set it before requests are served

	groups *groups.Service
	db     *store.DB
	send   MailSender
	log    *slog.Logger
	seen   *lru.Cache[sighting, time.Time]
}

// A sighting is an address in a user's credential.
type sighting struct {
	user    gsi.DN
	address access.Email
	issued  int64
}

// NewMailer returns a Mailer. Its Observe must be told of the service's events.
func NewMailer(service *groups.Service, send MailSender) *Mailer {
	seen, _ := lru.New[sighting, time.Time](16_384) // it fails only for a size below 1
	return &Mailer{groups: service, db: service.DB, send: send, log: service.Log, seen: seen}
}

// Remember takes note of the caller's address. It reads the database once an hour for each credential, and writes only
// when the address or the credential is new. A failure is logged, and does not stop her call.
func (m *Mailer) Remember(ctx context.Context, caller access.Caller) {
	if m == nil || caller.Email == "" {
		return
	}
	this, now := sighting{caller.User, caller.Email, caller.EmailIssued.Unix()}, m.groups.Now()
	if last, known := m.seen.Get(this); known && now.Sub(last) < time.Hour {
		return
	}
	if _, err := m.mailboxOf(ctx, caller); err != nil {
		m.log.Error("a mail address could not be stored", "user", caller.User, "error", err)
		return
	}
	m.seen.Add(this, now)
}

// mailboxOf returns the caller's mailbox, having brought its address up to date.
func (m *Mailer) mailboxOf(ctx context.Context, caller access.Caller) (box *store.Mailbox, err error) {
	err = m.db.View(ctx, func(tx *store.Tx) error {
		box, err = tx.Mailbox(caller.User)
		return err
	})
	if err != nil || !readdresses(caller, box) {
		return box, err
	}
	err = m.db.Update(ctx, func(tx *store.Tx) error {
		if box, err = tx.Mailbox(caller.User); err != nil || !readdresses(caller, box) {
			return err
		}
		box.Address, box.Issued, box.Refused = caller.Email, caller.EmailIssued, false
		return tx.SaveMailbox(box)
	})
	return box, err
}

// readdresses is false for an older certificate or token, so that one that is left over cannot take her mail back there.
func readdresses(caller access.Caller, box *store.Mailbox) bool {
	return caller.Email != "" && !caller.EmailIssued.Before(box.Issued) &&
		(caller.Email != box.Address || caller.EmailIssued.After(box.Issued))
}

// MailStatus says where a user's mail goes, or why it goes nowhere.
type MailStatus struct {
	Active      bool // she is mailed when she must act
	Address     access.Email
	Description string
}

// Status returns how the caller's mail stands.
func (m *Mailer) Status(ctx context.Context, caller access.Caller) (MailStatus, error) {
	if m == nil {
		return MailStatus{Description: "You get no mail, since this server is not set up to send any."}, nil
	}
	box, err := m.mailboxOf(ctx, caller)
	if err != nil {
		return MailStatus{}, err
	}
	s := MailStatus{Active: receives(box), Address: box.Address}
	switch {
	case box.Silenced:
		s.Description = "You get no mail, since it is turned off. Turn it on with: gridshare mail on"
	case box.Address == "":
		s.Description = "You get no mail, since no credential of yours has shown a verified address. " +
			"Ask your CA, or your identity provider, to put one in."
	case box.Refused:
		s.Description = fmt.Sprintf("Mail is meant for %s, but the server's relay refuses that address; tell its administrator.", box.Address)
	case box.Attempts > 0:
		s.Description = fmt.Sprintf("Mail goes to %s, but is held up: the server's relay does not take it.", box.Address)
	default:
		s.Description = fmt.Sprintf("Mail goes to %s.", box.Address)
	}
	return s, nil
}

func receives(box *store.Mailbox) bool { return box.Address != "" && !box.Silenced }

// Set turns the caller's mail on or off. Whoever stole a proxy would like to silence its owner, so a limited proxy
// cannot turn mail off, and one last mail tells her when a full one does.
func (m *Mailer) Set(ctx context.Context, caller access.Caller, on bool) (MailStatus, error) {
	if m == nil {
		return m.Status(ctx, caller)
	}
	event := access.Event{Action: ActionMailSet, Time: m.groups.Now(), Actor: caller.User, From: caller.From, User: caller.User}
	if !on && caller.Limited {
		return MailStatus{}, groups.AuditRefusal(ctx, m.db, m.log, event, refusal.LimitedProxy.Errorf(
			"a limited proxy cannot turn mail off; use a full proxy, from grid-proxy-init or voms-proxy-init"))
	}
	err := m.db.Update(ctx, func(tx *store.Tx) error {
		box, err := tx.Mailbox(caller.User)
		if err != nil || box.Silenced == !on {
			return err
		}
		event.ID, event.Detail = groups.NewID[access.EventID](), "on"
		if !on {
			event.Detail = "off"
			if err := queueMail(tx, caller.User, event.Time, silencedNotice(event)); err != nil {
				return err
			}
			if box, err = tx.Mailbox(caller.User); err != nil {
				return err
			}
		}
		box.Silenced = !on
		if err := tx.SaveMailbox(box); err != nil {
			return err
		}
		return tx.AddEvent(event)
	})
	if err != nil {
		return MailStatus{}, err
	}
	return m.Status(ctx, caller)
}
