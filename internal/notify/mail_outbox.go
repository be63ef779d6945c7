package notify

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Observe is the groups.Observer that queues mail. It adds no query to a loan, and looks up no names, since a
// pending notice is worded afresh when it is sent.
func (m *Mailer) Observe(tx *store.Tx, rules access.Rules, g *access.Group, e access.Event) (err error) {
	if g == nil {
		return nil
	}
	queue := func(user gsi.DN, notices []store.MailNotice) {
		err = cmp.Or(err, queueMail(tx, user, rules.Now, notices...))
	}
	switch e.Action {
	case access.ActionRequestOpen:
		for user, member := range g.Members {
			if member.Manager || user == g.Owner {
				queue(user, m.pending(rules, g, g.Members[e.User], user, nil))
			}
		}
	case access.ActionInviteOpen:
		queue(e.User, m.pending(rules, g, g.Members[e.User], e.User, nil))
	case access.ActionGroupDelete:
		for user := range g.Members {
			if rules.Lends(g, user) {
				queue(user, m.decision(g, e, user))
			}
		}
	case access.ActionProxyExpiring, access.ActionProxyDestroy, access.ActionRenewalFail, access.ActionShareUnconfirmed:
		queue(e.User, m.warnings(rules, g, e.User))
	default:
		queue(e.User, m.decision(g, e, e.User))
	}
	return err
}

// queueMail adds the notices that the user does not have yet, if she gets mail.
func queueMail(tx *store.Tx, user gsi.DN, now time.Time, notices ...store.MailNotice) error {
	if len(notices) == 0 {
		return nil
	}
	box, err := tx.Mailbox(user)
	if err != nil || !receives(box) {
		return err
	}
	waiting, err := tx.CountUnsentMailNotices(user)
	if err != nil {
		return err
	}
	before := *box
	for _, n := range notices {
		// Others cannot crowd out her warnings, whose number the quotas on her own shares bound.
		if waiting >= MaxMailNotices && n.Kind != kindWarning && n.Kind != kindSilenced {
			box.LeftOut++
			continue
		}
		n.ID, n.Queued = groups.NewID[string](), now
		added, err := tx.AddMailNotice(user, n)
		if err != nil {
			return err
		}
		if added && box.Due.IsZero() {
			box.Due = slices.MaxFunc([]time.Time{now, box.LastSent.Add(MailInterval)}, time.Time.Compare)
		}
	}
	if *box == before {
		return nil
	}
	return tx.SaveMailbox(box)
}

// A review is a user's outbox, compared with how things stand now.
type review struct {
	waiting  []store.MailNotice // unsent, and still true
	obsolete []store.MailNotice // no longer true, or no longer hers to hear
	missing  []store.MailNotice // warnings that no event has queued
}

func (m *Mailer) review(tx *store.Tx, rules access.Rules, user gsi.DN) (r review, err error) {
	box, err := tx.Mailbox(user)
	if err != nil {
		return r, err
	}
	current, joined, err := m.standing(tx, rules, user)
	if err != nil {
		return r, err
	}
	stored, err := tx.MailNotices(user)
	if err != nil {
		return r, err
	}
	shutOut := rules.Meta.ShutsOut(user)
	for _, n := range stored {
		fresh, holds := current[n.Name]
		delete(current, n.Name)
		if lasting(n) {
			n.MailWording = fresh.MailWording
		} else {
			holds = rules.Now.Sub(n.Queued) < mailRetention && (n.Kind != kindDecision || joined[n.Group])
		}
		switch {
		case holds && n.Sent:
		case holds && !shutOut && (receives(box) || n.Kind == kindSilenced):
			r.waiting = append(r.waiting, n)
		default:
			r.obsolete = append(r.obsolete, n)
		}
	}
	for _, n := range current {
		if n.Kind == kindWarning && receives(box) && !shutOut {
			r.missing = append(r.missing, n)
		}
	}
	slices.SortFunc(r.missing, func(a, b store.MailNotice) int { return cmp.Compare(a.Name, b.Name) })
	return r, nil
}

// standing returns the user's lasting notices as of now, by name, and the groups that she has joined.
func (m *Mailer) standing(tx *store.Tx, rules access.Rules, user gsi.DN) (map[string]store.MailNotice, map[access.GroupID]bool, error) {
	ids, err := tx.GroupIDs(store.GroupQuery{Member: user})
	if err != nil {
		return nil, nil, err
	}
	current, joined := map[string]store.MailNotice{}, map[access.GroupID]bool{}
	for _, id := range ids {
		g, err := tx.Group(id)
		if err != nil {
			return nil, nil, err
		}
		names, err := namesIn(tx, g)
		if err != nil {
			return nil, nil, err
		}
		joined[id] = rules.Exists(g) && rules.IsMember(g, user)
		notices := append(m.warnings(rules, g, user), m.pending(rules, g, g.Members[user], user, names)...)
		if rules.Manages(g, user) {
			for _, place := range g.Members {
				notices = append(notices, m.pending(rules, g, place, user, names)...)
			}
		}
		for _, n := range notices {
			current[n.Name] = n
		}
	}
	return current, joined, nil
}

// tidy reviews a user's outbox, and drops what is obsolete.
func (m *Mailer) tidy(tx *store.Tx, rules access.Rules, user gsi.DN) (review, error) {
	r, err := m.review(tx, rules, user)
	for _, n := range r.obsolete {
		err = cmp.Or(err, tx.DeleteMailNotice(user, n.Name))
	}
	return r, err
}

// Review queues the warnings that come with no event, as when an end date draws near, and forgets the notices that no
// longer hold. It goes on past a user for whom it fails.
func (m *Mailer) Review(ctx context.Context) error {
	var users []gsi.DN
	err := m.db.View(ctx, func(tx *store.Tx) (err error) {
		users, err = tx.MailboxOwners()
		return err
	})
	for _, user := range users {
		err = cmp.Or(err, m.reviewUser(ctx, user))
	}
	return err
}

func (m *Mailer) reviewUser(ctx context.Context, user gsi.DN) error {
	var found review
	err := m.db.View(ctx, func(tx *store.Tx) (err error) {
		found, err = m.review(tx, m.groups.Rules(), user)
		return err
	})
	if err != nil || len(found.obsolete)+len(found.missing) == 0 {
		return err
	}
	return m.db.Update(ctx, func(tx *store.Tx) error {
		rules := m.groups.Rules()
		r, err := m.tidy(tx, rules, user)
		if err != nil {
			return err
		}
		return queueMail(tx, user, rules.Now, r.missing...)
	})
}
