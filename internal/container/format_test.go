package container_test

import (
	"bytes"
	"compress/gzip"
	"database/sql"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A release that changes the format adds a directory with this flag. The directories that exist never change.
var recordFormat = flag.String("record-format", "", "write a data directory of the current format to testdata/formats/`NAME`")

const formats = "../../testdata/formats"

var shared = resource.MustParse("gsiftp://se.example/data")

// stored is what a recorded data directory showed its owner.
type stored struct {
	Now    time.Time
	URL    string
	Group  stubs.GroupEntry
	Loans  []stubs.Loan
	Events []stubs.Event
}

func observe(t *testing.T, bed *testbed.Bed, alice *testbed.User) (seen stored, group stubs.URI) {
	groups, err := alice.Index().FindGroups(t.Context(), &stubs.FindGroups{Name: "optics"})
	require.NoError(t, err)
	require.Len(t, groups.Groups, 1)
	group = groups.Groups[0].Address
	loans, err := alice.Manager().ListLoans(t.Context(), nil)
	require.NoError(t, err)
	events, err := alice.Manager().ListEvents(t.Context(), nil)
	require.NoError(t, err)
	return stored{bed.Clock.Now(), bed.URL, alice.Show(group), loans.Loans, events.Events}, group
}

// leaves lists each value in a JSON document, with its path, and the length of each array.
func leaves(t *testing.T, document []byte) (found []string) {
	var root any
	require.NoError(t, json.Unmarshal(document, &root))
	var walk func(path string, node any)
	walk = func(path string, node any) {
		switch node := node.(type) {
		case map[string]any:
			for key, child := range node {
				walk(path+"."+key, child)
			}
		case []any:
			walk(path+".length", len(node))
			for i, child := range node {
				walk(fmt.Sprint(path, ".", i), child)
			}
		default:
			found = append(found, fmt.Sprint(path, " = ", node))
		}
	}
	walk("", root)
	return found
}

func TestEveryReleasedFormatOpensWhole(t *testing.T) {
	t.Parallel()
	if *recordFormat != "" {
		record(t, filepath.Join(formats, *recordFormat))
	}
	releases, err := filepath.Glob(filepath.Join(formats, "*"))
	require.NoError(t, err)
	require.NotEmpty(t, releases)
	for _, dir := range releases {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			bed, want, text := openRecorded(t, dir, "")
			ca := bed.CA
			have, group := observe(t, bed, bed.User("Alice"))
			today, err := json.Marshal(have)
			require.NoError(t, err)
			assert.Subset(t, leaves(t, today), leaves(t, bytes.ReplaceAll(text, []byte(want.URL), []byte(bed.URL))), "a release may add fields")
			loan, err := bed.User("Bob").Borrow(group, shared)
			require.NoError(t, err, "the sealed key opens")
			_, err = ca.Trust.Verify(loan.Credential.Chain, want.Now)
			require.NoError(t, err)
			_, err = bed.User("Carol").Borrow(group, shared)
			testbed.Refused(t, err, refusal.Banned)
		})
	}
}

// openRecorded serves a recorded data directory, after changing it with some SQL of its own format.
func openRecorded(t *testing.T, dir, change string) (bed *testbed.Bed, want stored, text []byte) {
	text, err := os.ReadFile(filepath.Join(dir, "stored.json"))
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &want))

	// The old CA vouches for the stored proxy, and a new one for today's callers.
	certificates, data := t.TempDir(), t.TempDir()
	require.NoError(t, os.CopyFS(certificates, os.DirFS(filepath.Join(dir, "certificates"))))
	ca, err := toypki.New(certificates, toypki.Options{Now: want.Now})
	require.NoError(t, err)
	unpack(t, filepath.Join(dir, "gridshare.db.gz"), filepath.Join(data, "gridshare.db"))
	unpack(t, filepath.Join(dir, "master.key.gz"), filepath.Join(data, "master.key"))
	if change != "" {
		db, err := sql.Open("sqlite", filepath.Join(data, "gridshare.db"))
		require.NoError(t, err)
		_, err = db.Exec(change)
		require.NoError(t, errors.Join(err, db.Close()))
	}
	bed = testbed.NewWithCA(t, ca, testbed.OnSQLite, func(c *container.Config) { c.Data = data })
	bed.Clock.Advance(want.Now.Sub(bed.Clock.Now()))
	return bed, want, text
}

func TestAfterFormat5RenewReplacesAProxyThatTheServiceDestroyedButNotOneThatHerOwnerDid(t *testing.T) {
	t.Parallel()
	for actor, looksExpired := range map[string]bool{"''": true, "subject": false} {
		bed, _, _ := openRecorded(t, filepath.Join(formats, "5"), `DELETE FROM delegations;
			UPDATE events SET action = 'proxy.destroy', actor = `+actor+` WHERE action = 'proxy.store' AND group_id <> ''`)
		seen, _ := observe(t, bed, bed.User("Alice"))
		assert.Equal(t, looksExpired, !seen.Group.Group.Membership.ProxyExpires.IsZero(), actor)
	}
}

func TestAfterFormat5NobodyHasApprovedTheMembersOfAnOpenGroup(t *testing.T) {
	t.Parallel()
	bed, _, _ := openRecorded(t, filepath.Join(formats, "5"), `UPDATE shares SET terms = '{"max_lifetime": 3600000000000}'`)
	alice, bob, dave := bed.User("Alice"), bed.User("Bob"), bed.User("Dave")
	_, group := observe(t, bed, alice)
	dave.Join(group)
	for _, user := range []*testbed.User{bob, dave} {
		_, err := user.Borrow(group, shared)
		require.NoError(t, err)
	}
	for _, row := range bed.Dump()["members"] {
		assert.Equal(t, strings.Contains(row, "CN=Bob") || strings.Contains(row, "CN=Dave"), strings.Contains(row, "opening=1"), row)
	}
}

func record(t *testing.T, dir string) {
	require.NoDirExists(t, dir)
	ca, err := toypki.New(filepath.Join(dir, "certificates"), toypki.Options{Subject: gsi.MustParseDN("/DC=org/DC=example/CN=Recorded CA"), FreshKeys: true})
	require.NoError(t, err)
	bed := testbed.NewWithCA(t, ca, testbed.OnSQLite)
	alice, bob, hour := bed.User("Alice"), bed.User("Bob"), stubs.Duration(time.Hour)
	group := alice.Create("optics", stubs.GroupPolicy{
		Description: "Données", Admission: stubs.AdmissionOpen, OnViolation: stubs.SanctionRemove, GracePeriod: 2 * hour, MaxMembers: 9,
		MembershipLifetime: 900 * hour, MaxLoanLifetime: 3 * hour, MayJoin: "size(dn) > 0", MayShare: "true", MayBorrow: "now.getFullYear() > 2000",
	})
	alice.Share(group, shared, stubs.Terms{MaxLifetime: 4 * hour, Borrowers: []gsi.DN{bob.DN}, AllowJobs: true, Until: bed.Clock.Now().Add(99 * time.Hour)})
	bob.Join(group)
	_, err = alice.Group(group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: toypki.UserDN("Carol"), Ban: true})
	require.NoError(t, err)
	for _, revoke := range []bool{true, false} {
		loan, err := bob.Borrow(group, shared)
		if err == nil && revoke {
			_, err = alice.Manager().RevokeLoan(t.Context(), &stubs.RevokeLoan{Loan: loan.ID})
		}
		require.NoError(t, err)
	}
	seen, _ := observe(t, bed, alice)
	bed.Stop()

	text, err := json.MarshalIndent(seen, "", "  ")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "stored.json"), append(text, '\n'), 0o644))
	for _, name := range []string{"gridshare.db", "master.key"} {
		content, err := os.ReadFile(filepath.Join(bed.Config.Data, name))
		require.NoError(t, err)
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, err = packer.Write(content)
		require.NoError(t, err)
		require.NoError(t, packer.Close())
		require.NoError(t, os.WriteFile(filepath.Join(dir, name+".gz"), packed.Bytes(), 0o644))
	}
}

func unpack(t *testing.T, from, to string) {
	packed, err := os.ReadFile(from)
	require.NoError(t, err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	require.NoError(t, err)
	content, err := io.ReadAll(unpacker)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(to, content, 0o600))
}
