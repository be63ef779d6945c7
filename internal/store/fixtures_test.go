package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

var (
	someTime   = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	errRefused = errors.New("refused")
)

func newFile(t testing.TB) File { return File(filepath.Join(t.TempDir(), "a b?#%41.db")) }

func newURL(t testing.TB) URL { return URL(pgtest.Database(t)) }

// onBoth runs a test on each kind of database, with a location that holds nothing yet.
func onBoth(t *testing.T, test func(*testing.T, Location)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(t, newFile(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, newURL(t)) })
}

func opened(t testing.TB, at Location) *DB {
	t.Helper()
	db, err := Open(t.Context(), at)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

// atFormat makes a database as an older release would have, and opens it as it is.
func atFormat(t *testing.T, at Location, format Format) *DB {
	t.Helper()
	var db *DB
	switch at := at.(type) {
	case File:
		require.NoError(t, os.WriteFile(string(at), nil, 0o600))
		s := newSingleConn(at.dsn("rw", writing...))
		require.NoError(t, s.migrate(t.Context(), format))
		db = newDB(s)
	case URL:
		p, err := at.connect()
		require.NoError(t, err)
		require.NoError(t, p.migrate(t.Context(), format))
		db = newDB(p)
	}
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func dumpAt(t *testing.T, at Location) Dump {
	t.Helper()
	db, err := Inspect(t.Context(), at)
	require.NoError(t, err)
	dump, err := db.Dump(t.Context())
	require.NoError(t, errors.Join(err, db.Close()))
	return dump
}

func putting(name SettingName, text string) func(*Tx) error {
	return func(tx *Tx) error { return tx.PutSetting(name, text) }
}

// settingOf returns "" for one that is not there.
func settingOf(t testing.TB, db *DB, name SettingName) (text string) {
	t.Helper()
	err := db.View(t.Context(), func(tx *Tx) (err error) {
		text, err = tx.Setting(name)
		return err
	})
	if !errors.Is(err, ErrNotFound) {
		require.NoError(t, err)
	}
	return text
}

// counting adds one to a setting, by reading and then writing it.
func counting(tx *Tx) error {
	text, err := tx.Setting("count")
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	count, _ := strconv.Atoi(text)
	return tx.PutSetting("count", strconv.Itoa(count+1))
}

func numberedDN(n int) gsi.DN {
	return gsi.MustParseDN(fmt.Sprintf("/DC=org/DC=example/OU=People/CN=Example User %d", n))
}

func timeID() string { return uuid.Must(uuid.NewV7()).String() }

func randomBytes(n int) []byte {
	random := make([]byte, n)
	_, _ = rand.Read(random)
	return random
}

// addedGroup stores a group whose owner is its one member.
func addedGroup(ctx context.Context, db *DB) (*access.Group, error) {
	owner := numberedDN(0)
	g := &access.Group{
		Charter: access.Charter{ID: access.GroupID(timeID()), Name: "optics", Owner: owner, Creator: owner, Created: someTime},
		Members: map[gsi.DN]*access.Member{owner: {User: owner, State: "joined", Manager: true}},
	}
	return g, db.Update(ctx, func(tx *Tx) error { return tx.AddGroup(g, "", time.Time{}) })
}

// lending does what a loan does: one read of the group, and two inserts.
func lending(group access.GroupID, started, ends time.Time) func(*Tx) error {
	data, err := resource.Parse("gsiftp://se.example.org/data/run1.dat")
	certificate := gsi.CertificateID{Issuer: numberedDN(9), Serial: "5f3a9c0d11e2b7a4"}
	loan := access.Loan{
		Group: group, GroupName: "optics", Resource: data, From: netip.MustParseAddr("192.0.2.7"), Started: started, Ends: ends,
		Serial: "6148914691236517205", KeyFingerprint: fmt.Sprintf("%x", randomBytes(32)),
		Grant: access.Grant{
			Lender: numberedDN(0), Borrower: numberedDN(1), Share: data, Use: access.UseProxy,
			LenderCertificate: certificate, BorrowerCertificate: certificate,
		},
	}
	return func(tx *Tx) error {
		if _, failure := tx.Group(group); failure != nil || err != nil {
			return errors.Join(err, failure)
		}
		loan := loan
		loan.ID = access.LoanID(timeID())
		return errors.Join(tx.AddLoan(loan), tx.AddEvent(access.Event{
			ID: access.EventID(timeID()), Time: started, Action: access.ActionLoanOpen, Actor: loan.Borrower, From: loan.From,
			Group: group, GroupName: loan.GroupName, User: loan.Lender, Resource: data, Loan: loan.ID,
		}))
	}
}

// contentOf returns an SQLite database's files, back to back.
func contentOf(t *testing.T, f File) (all []byte) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(string(f)))
	require.NoError(t, err)
	for _, entry := range entries {
		content, err := os.ReadFile(filepath.Join(filepath.Dir(string(f)), entry.Name()))
		require.NoError(t, err)
		all = append(all, content...)
	}
	return all
}
