package cli_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func guest(bed *testbed.Bed, name string) *testbed.User {
	return bed.As(bed.CA.Issue(gsi.MustParseDN("/DC=org/DC=example/OU=Guests/CN=" + name)))
}

func TestANameStandsForTheOneUserWhoHasIt(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	issuer := bed.AddIssuer()
	alice, bob, carol, dana := bed.User("Alice"), bed.User("Bob"), bed.User("Carol"), bed.TokenUser(issuer, "Dana")
	optics := alice.Create("optics", stubs.GroupPolicy{AdmitTokens: new(true)})
	twin, lookAlike := guest(bed, "Carol Example"), guest(bed, "Erln Example")
	for _, user := range []*testbed.User{bob, carol, twin, lookAlike, dana} {
		user.Join(optics)
	}
	environ := alice.Env()
	statusOf := func(user *testbed.User) stubs.MemberStatus {
		for _, m := range alice.Show(optics).Members {
			if m.User == user.DN {
				return m.Status
			}
		}
		return ""
	}

	assert.Equal(t, bob.DN.String()+" is a member of optics.\n", runAs(t, environ, "member", "add", "optics", " bob  EXAMPLE").stdout)
	assert.Zero(t, runAs(t, environ, "member", "add", "optics", "Dana Guest").status)
	assert.Equal(t, stubs.MemberStatusActive, statusOf(dana))

	bed.TokenUser(issuer, "Mallory", issuertest.Claims{"name": "Frank Example"}).Join(optics)
	frank := guest(bed, "Frank Example 12345")
	frank.Join(optics)
	for typed, says := range map[string][]string{
		"Frank Example": {"could be any of 2 users", frank.DN.String(), "UID=mallory"},
		"Carol Example": {"could be any of 2 users in optics", carol.DN.String(), twin.DN.String(), "requested"},
		"Erin Example":  {"nobody in optics is named", lookAlike.DN.String()},
		"Carol":         {"These come near", carol.DN.String()},
		"Zed":           {"nobody in optics is named", "gridshare whoami"},
	} {
		got := runAs(t, environ, "member", "add", "optics", typed)
		assert.Equal(t, 1, got.status, typed)
		for _, words := range says {
			assert.Contains(t, got.stderr, words, typed)
		}
	}
	for _, user := range []*testbed.User{carol, twin, lookAlike} {
		assert.Equal(t, stubs.MemberStatusRequested, statusOf(user))
	}

	assert.Contains(t, runAs(t, bob.Env(), "member", "add", "optics", "Carol Example").stderr, "nobody whom you can see in optics")

	assert.Equal(t, 1, runAs(t, environ, "share", "optics", data, "--to", "Carol Example").status)
	assert.Empty(t, alice.Show(optics).SharedResources)
	assert.Contains(t, runAs(t, environ, "share", "optics", data, "--to", "Bob Example").stderr, bob.DN.String())
	assert.Equal(t, []gsi.DN{bob.DN}, alice.Show(optics).SharedResources[0].Terms.Borrowers)

	assert.Zero(t, runAs(t, bob.Env(), "borrow", data, "--lender", "Alice Example", "--out", t.TempDir()+"/loan").status)
	assert.Contains(t, runAs(t, bob.Env(), "borrow", data, "--lender", "Zed", "--out", t.TempDir()+"/loan").stderr, "nobody in your groups")
	assert.Zero(t, runAs(t, environ, "member", "remove", "optics", "Bob Example").status)
	assert.Contains(t, runAs(t, environ, "loans", "--borrower", "Bob Example").stdout, bob.DN.String(), "the ledger still knows him")
	assert.Empty(t, runAs(t, environ, "loans", "--lender", "Bob Example").stdout)
	assert.Zero(t, runAs(t, environ, "unshare", "optics", data, "--lender", "Alice Example").status)
}

func TestAShortIDStandsForTheOneLoanThatHasIt(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, bob, carol := bed.User("Alice"), bed.User("Bob"), bed.User("Carol")
	optics := alice.Create("optics", openGroup)
	alice.Share(optics, resource.MustParse(data), stubs.Terms{})
	bob.Join(optics)
	var ids []string
	for len(ids) < 2 || ids[len(ids)-1][:8] != ids[len(ids)-2][:8] { // IDs start with the time, so neighbours start alike
		loan, err := bob.Borrow(optics, resource.MustParse(data))
		require.NoError(t, err)
		ids = append(ids, string(loan.ID))
	}
	environ, last := alice.Env(), ids[len(ids)-1]
	short := last[len(last)-8:]

	got := runAs(t, environ, "revoke", last[:8])
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "fits several loans")
	assert.Contains(t, got.stderr, last)
	assert.Contains(t, got.stderr, ids[len(ids)-2])
	got = runAs(t, carol.Env(), "revoke", short)
	assert.Contains(t, got.stderr, "no loan of yours")
	assert.NotContains(t, got.stderr, last)
	assert.Equal(t, 1, runAs(t, environ, "revoke", short[1:]).status)
	assert.NotContains(t, runAs(t, environ, "loans").stdout, "revoked")

	assert.Contains(t, runAs(t, environ, "receipt", short).stdout, last)
	assert.Contains(t, runAs(t, environ, "revoke", strings.ToUpper(short)).stdout, "Loan "+last+" to ")
	assert.Equal(t, 1, strings.Count(runAs(t, environ, "loans").stdout, "revoked"))
	_, err := bob.Manager().CheckLoan(t.Context(), &stubs.CheckLoan{Loan: stubs.LoanID(short)})
	assert.Error(t, err, "the whole ID is the authority to ask")
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	issuer := bed.AddIssuer()
	alice, bob, twin := bed.User("Alice"), bed.User("Bob"), guest(bed, "Bob Example")
	optics := alice.Create("optics", openGroup)
	lasers := alice.Create("lasers", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, AdmitTokens: new(true)})
	mallory := bed.TokenUser(issuer, "Mallory", issuertest.Claims{"name": "/CN=Eve"})
	mallory.Join(lasers)
	alice.Share(optics, resource.MustParse(data), stubs.Terms{})
	for _, user := range []*testbed.User{bob, twin, guest(bed, "$(reboot)")} {
		user.Join(optics)
	}
	loan, err := bob.Borrow(optics, resource.MustParse(data))
	require.NoError(t, err)
	environ := alice.Env()
	complete := func(line string) []string {
		lines := strings.Split(runAs(t, environ, strings.Split("__complete "+line, " ")...).stdout, "\n")
		return lines[:len(lines)-2] // the last is for the shell
	}
	for line, want := range map[string][]string{
		"group show ":                {"lasers", "optics"},
		"join op":                    {"optics"},
		"renew l":                    {"lasers"},
		"loans --group l":            {"lasers"},
		"member remove optics ":      {twin.DN.String(), bob.DN.String(), "Alice Example"},
		"member remove lasers ":      {mallory.DN.String(), "Alice Example"},
		"member remove nowhere ":     {},
		"member role optics x ma":    {"manager"},
		"share optics x --to 'Al":    {"Alice Example"},
		"unshare optics ":            {data},
		"unshare lasers ":            {},
		"ls gsiftp://":               {data},
		"borrow ":                    {data},
		"cp file gsiftp:":            {data},
		"cp fi":                      {},
		"revoke ":                    {string(loan.ID[len(loan.ID)-8:])},
		"group show --server x:1 op": {},
	} {
		assert.Equal(t, want, complete(line), line)
	}
}
