package store

import (
	"errors"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Mailbox is where a user's mail goes, and how its delivery stands.
type Mailbox struct {
	User     gsi.DN
	Address  access.Email
	Issued   time.Time // when the credential that gave the address was
	Silenced bool
	Due      time.Time // zero when nothing waits; during an attempt, the end of its lease
	Lease    string
	Attempts int  // that failed in a row
	Refused  bool // the last failed because the relay refused the address
	LastSent time.Time
	LeftOut  int // notices for which there was no room
}

const mailboxColumns = `dn, address, issued, silenced, due, lease, attempts, refused, last_sent, left_out`

func mailboxFields(b *Mailbox) []any {
	return []any{&b.User, &b.Address, &b.Issued, &b.Silenced, &b.Due, &b.Lease, &b.Attempts, &b.Refused, &b.LastSent, &b.LeftOut}
}

// Mailbox returns a user's mailbox, which has no address if none is stored.
func (tx *Tx) Mailbox(user gsi.DN) (*Mailbox, error) {
	box, err := selectOne(tx, mailboxFields, `SELECT `+mailboxColumns+` FROM mailboxes WHERE dn = $1`, user)
	if errors.Is(err, ErrNotFound) {
		return &Mailbox{User: user}, nil
	}
	return &box, err
}

// SaveMailbox stores a mailbox, new or changed.
func (tx *Tx) SaveMailbox(box *Mailbox) error {
	fields := mailboxFields(box)
	return tx.do(`INSERT INTO mailboxes (`+mailboxColumns+`) VALUES (`+placeholders(1, len(fields))+`) ON CONFLICT (dn) DO UPDATE
		SET address = $2, issued = $3, silenced = $4, due = $5, lease = $6, attempts = $7, refused = $8, last_sent = $9, left_out = $10`,
		fields...)
}

// MailboxOwners returns the users who have a mailbox.
func (tx *Tx) MailboxOwners() ([]gsi.DN, error) {
	return selectAll(tx, value[gsi.DN], `SELECT dn FROM mailboxes`)
}

// DueMailboxes returns the users whose mail is due, longest overdue first.
func (tx *Tx) DueMailboxes(now time.Time) ([]gsi.DN, error) {
	return selectAll(tx, value[gsi.DN], `SELECT dn FROM mailboxes WHERE due > 0 AND due <= $1 ORDER BY due`, now)
}

// MailBacklog counts the mails that wait, and those of them whose last attempt failed.
type MailBacklog struct{ Waiting, Failing int64 }

// MailBacklog counts one mail for each user, however many notices it will hold.
func (tx *Tx) MailBacklog() (MailBacklog, error) {
	return selectOne(tx, func(b *MailBacklog) []any { return []any{&b.Waiting, &b.Failing} },
		`SELECT count(*), count(*) FILTER (WHERE attempts > 0) FROM mailboxes WHERE due > 0`)
}

// MailKind says for how long a notice is worth sending. Package notify names the kinds.
type MailKind string

// MailNotice is one item of a mail.
type MailNotice struct {
	Name   string // a user has one notice of each name at most
	ID     string // sorts by time
	Kind   MailKind
	Group  access.GroupID
	Queued time.Time
	Sent   bool
	MailWording
}

// MailWording is what a notice says.
type MailWording struct {
	Title   string `json:"title,omitzero"`
	Text    string `json:"text,omitzero"`
	Command string `json:"command,omitzero"`
	Page    string `json:"page,omitzero"` // a path in the console
}

const mailNoticeColumns = `name, id, kind, group_id, queued, sent, wording`

func mailNoticeFields(n *MailNotice) []any {
	return []any{&n.Name, &n.ID, &n.Kind, &n.Group, &n.Queued, &n.Sent, asJSON{&n.MailWording}}
}

// AddMailNotice queues a notice, and reports false if the user has one of that name already.
func (tx *Tx) AddMailNotice(user gsi.DN, n MailNotice) (bool, error) {
	fields := append(mailNoticeFields(&n), user)
	added, err := tx.exec(`INSERT INTO mail_outbox (`+mailNoticeColumns+`, dn) VALUES (`+placeholders(1, len(fields))+`)
		ON CONFLICT (dn, name) DO NOTHING`, fields...)
	return added == 1, err
}

// MailNotices returns a user's notices, sent or not, oldest first.
func (tx *Tx) MailNotices(user gsi.DN) ([]MailNotice, error) {
	return selectAll(tx, mailNoticeFields, `SELECT `+mailNoticeColumns+` FROM mail_outbox WHERE dn = $1 ORDER BY id`, user)
}

// CountUnsentMailNotices counts a user's notices that wait.
func (tx *Tx) CountUnsentMailNotices(user gsi.DN) (int, error) {
	return selectOne(tx, value[int], `SELECT count(*) FROM mail_outbox WHERE dn = $1 AND NOT sent`, user)
}

// MarkMailNoticeSent keeps a notice's name, and drops what it said.
func (tx *Tx) MarkMailNoticeSent(user gsi.DN, name string) error {
	return tx.do(`UPDATE mail_outbox SET sent = TRUE, wording = '{}' WHERE dn = $1 AND name = $2`, user, name)
}

// DeleteMailNotice destroys a notice, if it is there.
func (tx *Tx) DeleteMailNotice(user gsi.DN, name string) error {
	return tx.do(`DELETE FROM mail_outbox WHERE dn = $1 AND name = $2`, user, name)
}
