package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A branch is one history of a service, with a clock that all its branches share. Each change takes a minute.
type branch struct {
	t     *testing.T
	at    Location
	db    *DB
	group access.GroupID
	now   *time.Time
}

func newBranch(t *testing.T, at Location) branch {
	b := branch{t: t, at: at, db: opened(t, at), now: new(someTime)}
	g, err := addedGroup(t.Context(), b.db)
	require.NoError(t, err)
	b.group = g.ID
	b.change(access.Event{Action: access.ActionGroupCreate}, (*Tx).NameService)
	return b
}

// fork copies the database, as a snapshot of its disk would.
func (b branch) fork(to Location) branch {
	require.NoError(b.t, restore(b.t.Context(), b.backup(), to, false))
	b.at, b.db = to, opened(b.t, to)
	return b
}

func (b branch) tick() time.Time {
	*b.now = b.now.Add(time.Minute)
	return *b.now
}

func (b branch) update(change func(*Tx) error) {
	b.t.Helper()
	require.NoError(b.t, b.db.Update(b.t.Context(), change))
}

func (b branch) change(e access.Event, change func(*Tx) error) {
	b.t.Helper()
	e.ID, e.Time, e.Group = access.EventID(timeID()), b.tick(), b.group
	b.update(func(tx *Tx) error { return errors.Join(change(tx), tx.AddEvent(e)) })
}

func (b branch) backup() string {
	path := filepath.Join(b.t.TempDir(), "backup")
	_, err := b.db.WriteBackup(b.t.Context(), path, b.tick(), (*Tx).Ping)
	require.NoError(b.t, err)
	return path
}

// restore returns the changes, which the dry run must have foretold.
func (b branch) restore(path string) (changes []string) {
	backup, err := OpenBackup(b.t.Context(), path)
	require.NoError(b.t, err)
	defer backup.Close()
	options := RestoreOptions{Replace: true, Now: b.tick(), Before: (*Tx).Ping, After: func(tx *Tx, _ Difference) error {
		return tx.AddEvent(access.Event{ID: access.EventID(timeID()), Time: *b.now, Action: access.ActionRestore})
	}}
	preview, err := backup.Preview(b.t.Context(), b.at, options)
	require.NoError(b.t, err)
	done, err := backup.Restore(b.t.Context(), b.at, options)
	require.NoError(b.t, err)
	require.Equal(b.t, preview, done)
	for _, c := range done.Changes {
		changes = append(changes, fmt.Sprint(c.Effect, ": ", c.Kind, " ", strings.TrimPrefix(c.Resource, "https://se.example.org/")))
	}
	return changes
}

func (b branch) link(name string) access.Link {
	what := resource.MustParse("https://se.example.org/" + name)
	return access.Link{ID: access.LinkID(name), Group: b.group, Lender: numberedDN(0), Resource: what, Ends: someTime.Add(9 * time.Hour)}
}

// grant makes a link, a sign-in and a loan of each name.
func (b branch) grant(names ...string) {
	for _, name := range names {
		link := b.link(name)
		b.change(link.Event(access.ActionLinkCreate, "optics", ""), func(tx *Tx) error {
			link.Created = *b.now
			return errors.Join(tx.AddLink(link, name),
				tx.AddSignIn(SignIn{Digest: name, User: link.Lender, Created: link.Created, Expires: link.Ends}, 99),
				tx.AddLoan(access.Loan{ID: access.LoanID(name), Resource: link.Resource, Started: link.Created, Ends: link.Ends}))
		})
	}
}

func (b branch) end(name string) {
	b.change(b.link(name).Event(access.ActionLinkEnd, "optics", "revoked"), func(tx *Tx) error {
		_, err := tx.DeleteSignIn(name)
		return errors.Join(err, tx.DeleteLink(access.LinkID(name)), tx.RevokeLoan(access.LoanID(name), "revoked", *b.now))
	})
}

// having returns the keys of a table's rows whose dump matches a pattern.
func (b branch) having(table, pattern string) (keys []string) {
	for _, line := range dumpAt(b.t, b.at)[table] {
		if regexp.MustCompile(pattern).MatchString(line) {
			_, key, _ := strings.Cut(strings.Fields(line)[0], "=")
			keys = append(keys, key)
		}
	}
	return keys
}

func TestWhatEitherSideHasEndedStaysEnded(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		lost := newBranch(t, newFile(t))
		lost.grant("both", "ended-in-backup", "ended-live")
		live := lost.fork(at)
		lost.end("ended-in-backup")
		lost.grant("made-in-backup")
		lost.update(func(tx *Tx) error { return tx.SetLinkEnd("both", someTime.Add(time.Hour)) })
		newer := lost.backup()
		live.end("ended-live")
		live.grant("made-live")

		changes := live.restore(newer)
		assert.Equal(t, []string{"both", "made-in-backup", "made-live"}, live.having("links", ""))
		assert.Equal(t, []string{"both"}, live.having("links", fmt.Sprint("ends=", someTime.Add(time.Hour).Unix())))
		assert.Equal(t, []string{"both", "made-live"}, live.having("console_passes", ""))
		assert.Equal(t, []string{"both", "made-in-backup", "made-live"}, live.having("loans", "revoked=0"))
		assert.ElementsMatch(t, []string{
			"comes back: link made-in-backup", "stays ended: link ended-live",
			"stays ended: link ended-in-backup", "stays ended: loan ended-in-backup", "stays ended: sign-in ",
		}, changes)
	})
}

func TestARestoreThatDropsTheRecordOfAnEndDoesNotLetTheNextOneUndoIt(t *testing.T) {
	t.Parallel()
	live := newBranch(t, newFile(t))
	early := live.backup()
	live.grant("ended")
	late := live.backup()
	live.end("ended")
	live.restore(early)
	live.restore(late)
	assert.Empty(t, live.having("links", ""))
	assert.Empty(t, live.having("console_passes", ""))
	assert.Empty(t, live.having("loans", "revoked=0"))
}

func silence(b branch, user int, off bool) {
	b.change(access.Event{Action: "mail.set", Actor: numberedDN(user)}, func(tx *Tx) error {
		return tx.SaveMailbox(&Mailbox{User: numberedDN(user), Address: access.Email(fmt.Sprint(user)), Silenced: off})
	})
}

func TestTheLatestChoiceOfMailOutlastsEveryRestore(t *testing.T) {
	onBoth(t, func(t *testing.T, at Location) {
		live := newBranch(t, at)
		early := live.backup()
		silence(live, 1, false)
		silence(live, 2, true)
		live.lender()
		late := live.backup()
		silence(live, 1, true)
		silence(live, 2, false)
		for _, path := range []string{early, late, early, late} {
			live.restore(path)
			require.Len(t, live.having("mailboxes", "address=1 .*silenced=true|address=2 .*silenced=false"), 2)
		}
	})
}

func TestANewerBackupKeepsMailOffAndAMessageSpent(t *testing.T) {
	t.Parallel()
	lost := newBranch(t, newFile(t))
	silence(lost, 1, false)
	live := lost.fork(newFile(t))
	silence(lost, 1, true)
	silence(lost, 2, true)
	lost.update(func(tx *Tx) error { _, err := tx.RememberMessage([]byte{1}, someTime.Add(time.Hour)); return err })
	newer := lost.backup()
	silence(live, 2, false)

	live.restore(newer)
	assert.Len(t, live.having("mailboxes", "address=1 .*silenced=true|address=2 .*silenced=false"), 2)
	assert.Len(t, live.having("signed_messages", ""), 1)
}
