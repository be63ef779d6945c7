package auth_test

import (
	"os"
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

func TestARespeltNameIsStillBannedOrReserved(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(c *container.Config) {
		c.MetaPolicy.BannedUsers = []gsi.DN{gsi.MustParseDN("/O=Lab/CN=Eve Example")}
	})
	call := func(name string) error {
		_, err := bed.As(bed.CA.Issue(gsi.MustParseDN(name))).Manager().GetStatus(t.Context(), &stubs.GetStatus{})
		return err
	}
	require.NoError(t, call("/O=Lab/CN=EveExample"))
	testbed.Refused(t, call(`/O=\x20LAB/CN=eve  Example\x20`), refusal.Banned)
	testbed.Refused(t, call(`/DC=\x09\x20Gridshare-Token/O=iam.example.org/UID=dana`), refusal.OutsideNamespace)
}

func TestAShareShowsAFaultOfTheServersCADirectoryAndOutlivesIt(t *testing.T) {
	t.Parallel()
	bed, data := testbed.New(t), resource.MustParse("gsiftp://se.example.org/data")
	ca, err := toypki.New(bed.CA.Dir, toypki.Options{}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	alice, bob := bed.As(ca.User("Alice")), bed.User("Bob")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(optics, data, stubs.Terms{})
	bob.Join(optics)
	loan, err := bob.Borrow(optics, data)
	require.NoError(t, err)
	status := func(user *testbed.User) stubs.Status {
		reply, err := user.Manager().GetStatus(t.Context(), &stubs.GetStatus{})
		require.NoError(t, err)
		return reply.Status
	}
	aliceElsewhere := bed.User("Alice") // with a certificate from the sound CA
	const whose = "the gridshare server's CA directory (cert_dir)"

	for _, c := range []struct {
		says, file string
		spoil      func() error
	}{
		{`crl = "allow-expired"`, ca.CRLFile(), func() error { return ca.WriteCRL(bed.Clock.Now().Add(-time.Hour)) }},
		{"is there, but cannot be used", ca.CertFile(), func() error { return os.WriteFile(ca.CertFile(), nil, 0o644) }},
		{"not a trusted CA", ca.CertFile(), func() error { return os.Remove(ca.CertFile()) }},
	} {
		sound, err := os.ReadFile(c.file)
		require.NoError(t, err)
		require.NoError(t, c.spoil())
		bed.DoChores()

		_, own := alice.Manager().GetStatus(t.Context(), &stubs.GetStatus{})
		_, borrowing := bob.Borrow(optics, data)
		testbed.Refused(t, borrowing, refusal.NoLiveLender)
		share, problems := bob.Show(optics).SharedResources[0], status(aliceElsewhere).Problems
		require.Error(t, own)
		require.Len(t, problems, 1)
		for _, told := range []string{own.Error(), borrowing.Error(), share.Reason, problems[0].Description} {
			assert.Contains(t, told, whose)
			assert.Contains(t, told, c.says)
		}
		assert.False(t, share.Available)
		assert.Equal(t, share.Reason, aliceElsewhere.Share(optics, data, stubs.Terms{}).Reason)
		assert.False(t, status(aliceElsewhere).Lendings[0].Share.Available)

		require.NoError(t, os.WriteFile(c.file, sound, 0o644))
		assert.True(t, bob.Show(optics).SharedResources[0].Available)
		assert.Empty(t, status(alice).Problems)
	}
	verdict, err := bob.Manager().CheckLoan(t.Context(), &stubs.CheckLoan{Loan: loan.ID})
	require.NoError(t, err)
	assert.True(t, verdict.Valid, "a passing fault revokes no loan")
}

func TestAnExpiredProxyInOneGroupLeavesHerOtherSharesAvailable(t *testing.T) {
	t.Parallel()
	bed, data := testbed.New(t), resource.MustParse("gsiftp://se.example.org/data")
	alice := bed.User("Alice")
	for i, lifetime := range []time.Duration{time.Hour, 10 * time.Hour} {
		group := alice.Create([]stubs.GroupName{"brief", "lasting"}[i], stubs.GroupPolicy{})
		alice.Store(group, lifetime)
		alice.Share(group, data, stubs.Terms{})
	}
	bed.Clock.Advance(2 * time.Hour)
	bed.Restart()
	reply, err := alice.Manager().GetStatus(t.Context(), &stubs.GetStatus{})
	require.NoError(t, err)
	require.Len(t, reply.Status.Lendings, 2)
	assert.False(t, reply.Status.Lendings[0].Share.Available)
	assert.Empty(t, reply.Status.Lendings[1].Share.Reason)
}

func TestAListingVerifiesOnlyAChainThatALoanWasRefusedFor(t *testing.T) {
	t.Parallel()
	bed, data := testbed.New(t), resource.MustParse("gsiftp://se.example.org/data")
	ca, err := toypki.New(bed.CA.Dir, toypki.Options{}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	alice, bob := bed.As(ca.User("Alice")), bed.User("Bob")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(optics, data, stubs.Terms{})
	bob.Join(optics)
	permit := func(names string) {
		policy := "access_id_CA X509 '" + ca.Subject.String() + "'\npos_rights globus CA:sign\ncond_subjects globus '\"" + names + "\"'\n"
		require.NoError(t, os.WriteFile(ca.File("signing_policy"), []byte(policy), 0o644))
	}

	permit("/C=XX/*")
	assert.True(t, bob.Show(optics).SharedResources[0].Available, "only her own chain would tell")
	_, err = bob.Borrow(optics, data)
	testbed.Refused(t, err, refusal.NoLiveLender)
	assert.Contains(t, bob.Show(optics).SharedResources[0].Reason, "outside the names")
	permit("/*")
	assert.True(t, bob.Show(optics).SharedResources[0].Available)
}

func TestAShareBelowAnIntermediateThatIsNotInstalledIsAvailableAfterARestart(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	sub, err := bed.CA.Subordinate(t.TempDir(), toypki.Options{}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	alice := bed.As(sub.User("Alice"))
	optics := alice.Create("optics", stubs.GroupPolicy{})
	alice.Share(optics, resource.MustParse("gsiftp://se.example.org/data"), stubs.Terms{})
	bed.Restart()
	assert.Empty(t, bed.User("Bob").Show(optics).SharedResources[0].Reason)
}
