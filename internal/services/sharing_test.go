package services_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/beevik/etree"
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

var (
	data    = resource.MustParse("gsiftp://se.example/data")
	dataRun = resource.MustParse("gsiftp://se.example/data/run1")
	scratch = resource.MustParse("gsiftp://se.example/scratch")

	open = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}
)

// scene is an open group in which Alice shares data and Bob is a member.
type scene struct {
	*testbed.Bed
	alice, bob *testbed.User
	group      stubs.URI
}

func newScene(t *testing.T, options ...func(*container.Config)) scene {
	t.Helper()
	bed := testbed.New(t, options...)
	s := scene{Bed: bed, alice: bed.User("Alice"), bob: bed.User("Bob")}
	s.group = s.alice.Create("optics", open)
	s.alice.Share(s.group, data, stubs.Terms{})
	s.bob.Join(s.group)
	return s
}

func TestALoanIsAMarkedLimitedProxyOfTheLender(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	now := s.Clock.Now()

	loan, err := s.bob.Borrow(s.group, dataRun)
	require.NoError(t, err)
	id, err := s.CA.Trust.Verify(loan.Credential.Chain, now)
	require.NoError(t, err)
	leaf := id.Chain[0]
	assert.Equal(t, s.alice.DN, id.User)
	assert.True(t, id.Limited)
	assert.Equal(t, 1, id.PathLength)
	assert.True(t, toypki.Key().PublicKey.Equal(leaf.PublicKey), "it is for the borrower's key")
	assert.Equal(t, x509.SHA256WithRSA, leaf.SignatureAlgorithm)
	assert.Equal(t, now.Add(-5*time.Minute), leaf.NotBefore)
	assert.Equal(t, now.Add(time.Hour), leaf.NotAfter)
	assert.Equal(t, loan.Serial, leaf.SerialNumber.String())
	assert.Equal(t, string(loan.ID), id.Loan.ID)
	assert.Equal(t, s.bob.DN, id.Loan.Borrower)
	assert.Equal(t, string(s.group), id.Loan.Group.String())
	assert.Equal(t, dataRun, id.Loan.Resource)

	ledger, err := s.alice.Manager().ListLoans(t.Context(), nil)
	require.NoError(t, err)
	assert.Equal(t, []stubs.Loan{loan.Loan}, ledger.Loans)
	assert.Equal(t, "127.0.0.1", loan.From)

	_, err = s.User("Carol").Borrow(s.group, dataRun)
	testbed.Refused(t, err, refusal.NotMember)
	_, err = s.bob.Borrow(s.group, resource.MustParse("gsiftp://se.example/database"))
	testbed.Refused(t, err, refusal.NotShared)
}

func TestALoanAndItsChildCanDoNothingHere(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	s.AddIssuer() // so that every operation is offered
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)

	for name, credential := range map[string]*gsi.Credential{"loan": loan.Credential, "child": s.CA.Proxy(loan.Credential, toypki.Limited())} {
		t.Run(name, func(t *testing.T) {
			impostor := s.As(credential)
			require.Equal(t, s.alice.DN, impostor.DN)
			for _, service := range []*stubs.PortType{stubs.PortTypeGroupManager, stubs.PortTypeDynamicGroup, stubs.PortTypeIndex, stubs.PortTypeDelegation} {
				to := s.Service(service)
				if service == stubs.PortTypeDynamicGroup {
					to.Address = s.group
				}
				for _, operation := range service.Operations {
					if operation == stubs.OpGetInterfaceVersion || operation == stubs.OpGetIssuers {
						continue // it needs no credential at all
					}
					body := etree.NewElement(operation.Request.Local)
					body.CreateAttr("xmlns", operation.Request.Space)
					_, err := impostor.RoundTrip(t.Context(), to, operation, body)
					testbed.Refused(t, err, refusal.CredentialBorrowed)
				}
			}
		})
	}
}

func TestALoanCannotBeDelegated(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)

	// Not by Bob in his own name, and not even by Alice, whose identity it bears.
	for _, caller := range []*testbed.User{s.bob, s.alice} {
		request, err := caller.Delegation().GetProxyReq(t.Context(), &stubs.GetProxyReq{DelegationID: "onward"})
		require.NoError(t, err)
		_, err = caller.Delegation().PutProxy(t.Context(), &stubs.PutProxy{
			DelegationID: "onward", Proxy: s.As(loan.Credential).Sign(request.Return, time.Hour),
		})
		testbed.Refused(t, err, refusal.CredentialBorrowed)
	}
}

func TestEverythingSurvivesARestart(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	first, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	before := s.alice.Show(s.group)

	s.Restart()

	assert.Equal(t, before, s.alice.Show(s.group))
	second, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	assert.Equal(t, first.Credential.Chain[1].Raw, second.Credential.Chain[1].Raw, "it is lent from the same delegation")
	ledger, err := s.alice.Manager().ListLoans(t.Context(), nil)
	require.NoError(t, err)
	assert.Equal(t, []stubs.Loan{second.Loan, first.Loan}, ledger.Loans)
}

// Every encoding of an RSA private key has the modulus, and soon after it numbers that divide it.
func TestNoPrivateKeyIsReadableInTheDatabaseFiles(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	stored := loan.Credential.Chain[1]
	modulus := stored.PublicKey.(*rsa.PublicKey).N

	require.True(t, holdsFactor(x509.MarshalPKCS1PrivateKey(toypki.Key()), toypki.Key().N), "the search finds a key that is there")
	files, err := filepath.Glob(filepath.Join(s.Config.Data, "gridshare.db*"))
	require.NoError(t, err)
	var all []byte
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		all = append(all, content...)
		info, err := os.Stat(file)
		require.NoError(t, err)
		assert.Equal(t, os.FileMode(0o600), info.Mode().Perm(), file)
	}
	assert.True(t, bytes.Contains(all, modulus.Bytes()[:32]), "these are the files that hold the delegation")
	assert.False(t, holdsFactor(all, modulus))
	assert.NotContains(t, string(all), "PRIVATE KEY")
	assert.NotContains(t, s.Log(), "PRIVATE KEY")
}

// holdsFactor reports whether content has a prime of a 2048-bit modulus as a DER integer.
func holdsFactor(content []byte, modulus *big.Int) bool {
	for _, after := range bytes.Split(content, []byte{0x02, 0x81, 0x81, 0x00})[1:] {
		if len(after) >= 128 && after[0] != 0 && new(big.Int).Mod(modulus, new(big.Int).SetBytes(after[:128])).Sign() == 0 {
			return true
		}
	}
	return false
}

func TestALivingLenderIsPicked(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	carol := s.User("Carol")
	carol.Store(s.group, 2*testbed.DelegationLifetime)
	carol.Share(s.group, data, stubs.Terms{})

	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	assert.Equal(t, s.alice.DN, loan.Lender, "the older share serves while both can")
	loan, err = s.bob.Ask(s.group, stubs.AskPermission{Resource: data, Lender: carol.DN})
	require.NoError(t, err)
	assert.Equal(t, carol.DN, loan.Lender)
	_, err = s.bob.Ask(s.group, stubs.AskPermission{Resource: scratch, Lender: carol.DN})
	testbed.Refused(t, err, refusal.NotShared)

	s.Clock.Advance(testbed.DelegationLifetime)
	loan, err = s.bob.Borrow(s.group, data)
	require.NoError(t, err)
	assert.Equal(t, carol.DN, loan.Lender)

	s.Clock.Advance(testbed.DelegationLifetime)
	_, err = s.bob.Borrow(s.group, data)
	assert.Contains(t, testbed.Refused(t, err, refusal.NoLiveLender).Description, "the stored proxy expired")
}
