package index

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The records as the first release stored them, with every key that it could write.
const (
	releasedGroup = `{"address":"https://east.example.org/g","name":"optics","owner":"/CN=Alice","creator":"/CN=Bob",` +
		`"created":"2030-01-01T00:00:00Z","ends":"2030-01-02T00:00:00Z","policy":{"description":"a \u003c b",` +
		`"admission":"open","min_shares":1,"require_proxy":true,"on_violation":"remove","grace_period":"PT1H",` +
		`"max_members":9,"membership_lifetime":"P30D","max_loan_lifetime":"PT1H30M",` +
		`"may_join":"true","may_share":"false","may_borrow":"1 == 1"}}`
	releasedMember = `{"user":"/CN=Alice","role":"owner","status":"suspended","reason":"no proxy",` +
		`"since":"2030-01-03T00:00:00Z","ends":"2030-01-04T00:00:00Z","proxy_expires":"2030-01-05T00:00:00Z"}`
	releasedShare = `{"resource":"https://data.example.org/run1","lender":"/CN=Alice","terms":{"max_lifetime":"PT12H",` +
		`"borrowers":["/CN=Bob"],"allow_jobs":true,"until":"2030-01-06T00:00:00Z","gateway":true,"writable":true},` +
		`"since":"2030-01-07T00:00:00Z","verified":true,"available":true,"reason":"none"}`
)

func TestRemoteGroupsAreReadAndWrittenAsTheReleaseStoredThem(t *testing.T) {
	alice, bob := gsi.MustParseDN("/CN=Alice"), gsi.MustParseDN("/CN=Bob")
	day := func(n int) time.Time { return time.Date(2030, 1, n, 0, 0, 0, 0, time.UTC) }
	const hour = stubs.Duration(time.Hour)
	group := stubs.GroupSummary{
		Address: "https://east.example.org/g", Name: "optics", Owner: alice, Creator: bob, Created: day(1), Ends: day(2),
		Policy: stubs.GroupPolicy{
			Description: "a < b", Admission: stubs.AdmissionOpen, MinShares: 1, RequireProxy: true,
			OnViolation: stubs.SanctionRemove, GracePeriod: hour, MaxMembers: 9, MembershipLifetime: 30 * 24 * hour,
			MaxLoanLifetime: 3 * hour / 2, MayJoin: "true", MayShare: "false", MayBorrow: "1 == 1",
		},
	}
	member := stubs.Member{
		User: alice, Role: stubs.RoleOwner, Status: stubs.MemberStatusSuspended, Reason: "no proxy",
		Since: day(3), Ends: day(4), ProxyExpires: day(5),
	}
	share := stubs.SharedResource{
		Resource: resource.MustParse("https://data.example.org/run1"), Lender: alice,
		Terms: stubs.Terms{
			MaxLifetime: 12 * hour, Borrowers: []gsi.DN{bob}, AllowJobs: true, Until: day(6), Gateway: true, Writable: true,
		},
		Since: day(7), Verified: true, Available: true, Reason: "none",
	}
	assertReads[groupRecord](t, releasedGroup, group)
	assertReads[memberRecord](t, releasedMember, member)
	assertReads[shareRecord](t, releasedShare, share)

	// A replica that still runs the release reads what this one writes.
	rows, err := rowsOf(stubs.GroupEntry{
		Group: group, Members: []stubs.Member{member}, SharedResources: []stubs.SharedResource{share},
	})
	require.NoError(t, err)
	assert.JSONEq(t, releasedGroup, string(rows.Record))
	assert.JSONEq(t, releasedMember, string(rows.Members[0].Record))
	assert.JSONEq(t, releasedShare, string(rows.Shares[0].Record))

	_, err = decode[shareRecord]([]byte(`{"terms":{"max_lifetime":"soon"}}`))
	assert.ErrorContains(t, err, "unreadable record")
}

func assertReads[R record[T], T any](t *testing.T, stored string, want T) {
	t.Helper()
	got, err := decode[R]([]byte(stored))
	require.NoError(t, err)
	assert.Equal(t, want, got)
}
