package client_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestBorrow(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	optics := alice.Create("optics", open)
	alice.Share(optics, data, stubs.Terms{})
	bob.Join(optics)
	c := connect(t, bed, bob.Credential)
	w := tap(c)

	loan, err := c.Borrow(t.Context(), data, client.BorrowOptions{Lifetime: 2 * time.Hour})
	require.NoError(t, err)
	assert.Equal(t, []string{"AskPermission"}, w.calls)
	identity, err := bed.CA.Trust.Verify(loan.Credential.Chain, bed.Clock.Now())
	require.NoError(t, err)
	assert.Equal(t, alice.DN, identity.User)
	assert.Equal(t, bed.Clock.Now().Add(2*time.Hour), identity.NotAfter)

	// The server learns that the loan is Bob's only from a handshake under its key.
	_, err = connect(t, bed, loan.Credential).WhoAmI(t.Context())
	requireRefusal(t, err, refusal.CredentialBorrowed)

	verdict, err := c.CheckLoan(t.Context(), loan.ID)
	require.NoError(t, err)
	assert.True(t, verdict.Valid)
	w.once("RevokeLoan", loseReply)
	revoked, err := c.RevokeLoan(t.Context(), loan.ID)
	require.NoError(t, err)
	assert.Equal(t, stubs.LoanStatusRevoked, revoked.Status)
	verdict, err = c.CheckLoan(t.Context(), loan.ID)
	require.NoError(t, err)
	assert.False(t, verdict.Valid)

	w.once("AskPermission", rewrite(`-----BEGIN.*CERTIFICATE-----`, string(gsi.EncodeChain(loan.Credential.Chain))))
	_, err = c.Borrow(t.Context(), data, readyKey)
	require.ErrorIs(t, err, gsi.ErrKeyMismatch)

	// A released server does not choose a group, and is searched.
	w.calls = nil
	w.once("AskPermission", refuse(stubs.Fault{Name: stubs.ResourceUnknownFault, Code: "UnknownGroup"}))
	_, err = c.Borrow(t.Context(), data, readyKey)
	require.NoError(t, err)
	assert.Equal(t, []string{"AskPermission", "FindGroups", "AskPermission"}, w.calls)

	_, err = c.Borrow(t.Context(), resource.URL{}, readyKey)
	require.ErrorContains(t, err, "URL is empty")
}

func TestBorrowChoosesAGroup(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	c := connect(t, bed, bob.Credential)
	offer := func(name stubs.GroupName, policy stubs.GroupPolicy, terms stubs.Terms) {
		policy.Admission = stubs.AdmissionOpen
		group := alice.Create(name, policy)
		alice.Share(group, data, terms)
		bob.Join(group)
	}
	refusals := func() (groups []stubs.GroupName) {
		for _, event := range collect(t, c.Events(t.Context(), stubs.ListEvents{RefusalsOnly: true})) {
			times := 1 // repeats share a row
			if count := regexp.MustCompile(`\((\d+) times`).FindStringSubmatch(event.Detail); count != nil {
				times, _ = strconv.Atoi(count[1])
			}
			groups = append(groups, slices.Repeat([]stubs.GroupName{event.GroupName}, times)...)
		}
		return groups
	}

	// The summaries show that these two would refuse, so only one is asked, for the reason.
	offer("named", stubs.GroupPolicy{}, stubs.Terms{Borrowers: []gsi.DN{bed.User("Carol").DN}})
	offer("mutual", stubs.GroupPolicy{MinShares: 1}, stubs.Terms{})
	_, err := c.Borrow(t.Context(), data, readyKey)
	requireRefusal(t, err, refusal.OutsideTerms)
	assert.Equal(t, []stubs.GroupName{"named"}, refusals())

	// Only the server can judge a condition.
	offer("picky", stubs.GroupPolicy{MayBorrow: `"/optics" in fqans`}, stubs.Terms{})
	_, err = c.Borrow(t.Context(), data, readyKey)
	requireRefusal(t, err, refusal.ConditionFailed)
	require.ErrorContains(t, err, "through picky: ")

	offer("batch", stubs.GroupPolicy{}, stubs.Terms{AllowJobs: true})
	loan, err := c.Borrow(t.Context(), data, readyKey)
	require.NoError(t, err)
	assert.EqualValues(t, "batch", loan.GroupName)
	assert.Equal(t, []stubs.GroupName{"picky", "named"}, refusals(), "the server passes over those that would refuse")

	forJobs := readyKey
	forJobs.ForJobs = true
	loan, err = c.Borrow(t.Context(), data, forJobs)
	require.NoError(t, err)
	assert.True(t, loan.Jobs)

	_, err = c.Borrow(t.Context(), data, client.BorrowOptions{Key: readyKey.Key, ForJobs: true, Lender: bob.DN})
	requireRefusal(t, err, refusal.NotShared)
}

func TestBorrowSaysWhatToJoin(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	c := connect(t, bed, bob.Credential)
	advice := func() string {
		_, err := c.Borrow(t.Context(), data, readyKey)
		require.ErrorIs(t, err, client.ErrNoGroup)
		return err.Error()
	}
	assert.Contains(t, advice(), "no group that you can see shares")

	address := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionInvite})
	alice.Share(address, data, stubs.Terms{})
	assert.Contains(t, advice(), fmt.Sprintf("ask %s for an invitation", alice.DN))

	optics := lookUp(t, connect(t, bed, alice.Credential), address)
	_, err := optics.AddMember(t.Context(), bob.DN)
	require.NoError(t, err)
	assert.Contains(t, advice(), "accept your invitation with: gridshare join optics")
	_, err = optics.Ban(t.Context(), bob.DN)
	require.NoError(t, err)
	assert.Contains(t, advice(), "you are banned")
	assert.Empty(t, collect(t, c.Events(t.Context(), stubs.ListEvents{RefusalsOnly: true})))

	// However many groups share it, the search and the advice stay short.
	w := tap(c)
	w.spoil["FindGroups"] = rewrite(`(<gs:Group>.*</gs:Group>)`, strings.Repeat("${1}", client.MaxOtherGroups)+"<gs:NextPageToken>x</gs:NextPageToken>")
	require.NoError(t, optics.LiftBan(t.Context(), bob.DN))
	long := advice()
	assert.Equal(t, client.MaxSuggestions, strings.Count(long, "optics shares it"))
	assert.Contains(t, long, "gridshare find")
	assert.Len(t, w.calls, 3)
}

func TestBorrowSearchesBeyondTheGroupsThatTheServerTries(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob := bed.User("Alice"), bed.User("Bob")
	const tried = 8
	for i := range tried + 1 {
		group := alice.Create(stubs.GroupName(fmt.Sprint("g", i)), open)
		alice.Share(group, data, stubs.Terms{AllowJobs: i == tried})
		bob.Join(group)
	}
	c := connect(t, bed, bob.Credential)
	w := tap(c)
	loan, err := c.Borrow(t.Context(), data, client.BorrowOptions{Key: readyKey.Key, ForJobs: true})
	require.NoError(t, err)
	assert.EqualValues(t, "g8", loan.GroupName)
	assert.Equal(t, []string{"AskPermission", "FindGroups", "AskPermission"}, w.calls)
}
