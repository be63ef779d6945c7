package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/peers/mail"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A digest is all that waits for one user, under a lease.
type digest struct {
	box     store.Mailbox
	notices []store.MailNotice
}

// Deliver sends each user who is due one mail, with all that waits for her. When the relay fails, the others wait for
// the next call. Its error is the service's own failure, never the relay's.
func (m *Mailer) Deliver(ctx context.Context) error {
	var due []gsi.DN
	err := m.db.View(ctx, func(tx *store.Tx) (err error) {
		due, err = tx.DueMailboxes(m.groups.Now())
		return err
	})
	for _, user := range due {
		d, claimErr := m.claim(ctx, user)
		if err = cmp.Or(err, claimErr); d == nil || claimErr != nil {
			continue
		}
		failure := m.sendDigest(ctx, d)
		err = cmp.Or(err, m.db.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error { return m.finish(tx, d, failure) }))
		if failure == nil {
			continue
		}
		m.log.Warn("a mail was not sent, and will be tried again", "user", user, "attempt", d.box.Attempts+1, "error", failure)
		if !errors.Is(failure, mail.ErrRecipient) {
			break
		}
	}
	return err
}

// claim takes the lease on a mailbox that is due, or returns nil. Should the replica die, the lease runs out.
func (m *Mailer) claim(ctx context.Context, user gsi.DN) (d *digest, err error) {
	err = m.db.Update(ctx, func(tx *store.Tx) error {
		d = nil
		rules := m.groups.Rules()
		box, err := tx.Mailbox(user)
		if err != nil || box.Due.IsZero() || box.Due.After(rules.Now) {
			return err
		}
		r, err := m.tidy(tx, rules, user)
		if err != nil {
			return err
		}
		if !receives(box) || rules.Meta.ShutsOut(user) {
			box.LeftOut = 0
		}
		if len(r.waiting)+box.LeftOut == 0 {
			box.Due, box.Lease, box.Attempts, box.Refused = time.Time{}, "", 0, false
		} else {
			box.Due, box.Lease = rules.Now.Add(mailLease), rand.Text()
			d = &digest{*box, r.waiting}
		}
		return tx.SaveMailbox(box)
	})
	return d, err
}

// sendDigest goes on for a moment when the server stops, since a mail that is cut off may arrive and be sent again.
func (m *Mailer) sendDigest(ctx context.Context, d *digest) error {
	sending, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(mailStopGrace, cancel) })()
	return m.send(sending, m.compose(d))
}

// finish records the outcome of an attempt, unless another replica has taken the lease over.
func (m *Mailer) finish(tx *store.Tx, d *digest, failure error) error {
	now, user := m.groups.Now(), d.box.User
	box, err := tx.Mailbox(user)
	if err != nil || box.Lease != d.box.Lease {
		return err
	}
	box.Lease, box.Refused = "", errors.Is(failure, mail.ErrRecipient)
	if failure != nil {
		box.Due = now.Add(min(firstMailRetry<<min(box.Attempts, 10), longestMailRetry))
		box.Attempts++
		return tx.SaveMailbox(box)
	}
	for _, n := range d.notices {
		if lasting(n) {
			err = cmp.Or(err, tx.MarkMailNoticeSent(user, n.Name))
		} else {
			err = cmp.Or(err, tx.DeleteMailNotice(user, n.Name))
		}
	}
	newer, countErr := tx.CountUnsentMailNotices(user)
	box.Due, box.Attempts, box.LastSent, box.LeftOut = time.Time{}, 0, now, box.LeftOut-d.box.LeftOut
	if newer+box.LeftOut > 0 {
		box.Due = now.Add(MailInterval)
	}
	return cmp.Or(err, countErr, tx.SaveMailbox(box))
}

// compose words a digest. Of users' text the subject holds only a group's name, which is plain ASCII.
func (m *Mailer) compose(d *digest) mail.Message {
	var urgent, others []store.MailNotice
	id := sha256.New()
	fmt.Fprint(id, d.box.User, d.box.LastSent.Unix(), d.box.LeftOut)
	for _, n := range d.notices {
		fmt.Fprint(id, n.ID)
		if n.Kind == kindWarning || n.Kind == kindSilenced {
			urgent = append(urgent, n)
		} else {
			others = append(others, n)
		}
	}
	total := len(d.notices) + d.box.LeftOut
	listed := slices.Concat(urgent, others)[:min(len(d.notices), MaxMailNotices)]

	var body strings.Builder
	for _, n := range listed {
		fmt.Fprintf(&body, "%s\n\n    %s\n\n", mail.OneLine(n.Text), mail.OneLine(n.Command))
		if m.Console != nil && n.Page != "" {
			fmt.Fprintf(&body, "In the console: %s%s\n\n", m.Console, n.Page)
		}
	}
	if more := total - len(listed); more > 0 {
		fmt.Fprintf(&body, "There was no room for %d more. See all that waits for you with:\n\n    %s\n\n", more, statusCommand)
	}
	fmt.Fprintf(&body, "-- \nThis is for %s.\nThe commands need: export GRIDSHARE_SERVER=%s\n", mail.OneLine(d.box.User.String()),
		m.groups.ServerFor(d.box.User))
	if !d.box.Silenced {
		body.WriteString("Stop these mails with: gridshare mail off\n")
	}

	subject := "there is more that waits for you"
	if len(listed) > 0 {
		if subject = listed[0].Title; total > 1 {
			subject += fmt.Sprintf(", and %d more", total-1)
		}
	}
	return mail.Message{
		ID: fmt.Sprintf("%x", id.Sum(nil)[:16]), To: string(d.box.Address), Date: m.groups.Now(),
		Subject: "[gridshare] " + subject, Body: body.String(),
	}
}
