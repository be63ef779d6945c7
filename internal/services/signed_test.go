package services_test

import (
	"crypto/x509"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/receipt"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// interceptor signs a request, and keeps it instead of letting it be sent.
type interceptor struct {
	wssec.Client
	kept *string
}

func (i interceptor) Sign(request *soap.Message) error {
	if err := i.Client.Sign(request); err != nil {
		return err
	}
	*i.kept = string(xmltree.Marshal(request.Envelope))
	return assert.AnError
}

func security(bed *testbed.Bed, signer *gsi.Credential) wssec.Client {
	return wssec.Client{Credential: signer, Now: bed.Clock.Now, CheckServer: func(chain []*x509.Certificate, _ string) error {
		return bed.CA.Trust.VerifyServer(chain, "localhost", bed.Clock.Now())
	}}
}

// signed returns the text of a signed request.
func signed(t *testing.T, bed *testbed.Bed, signer *gsi.Credential, to soap.Endpoint, op *stubs.Operation, body *etree.Element) (message string) {
	t.Helper()
	client := soap.Client{Security: interceptor{security(bed, signer), &message}}
	_, err := client.Call(t.Context(), to, op.Action, body)
	require.ErrorIs(t, err, assert.AnError)
	return message
}

func TestASignatureAuthenticatesAndEveryReplyIsSigned(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	client := soap.Client{HTTP: s.As(nil).HTTP, Security: security(s.Bed, s.bob.Credential)}
	manager := soap.Endpoint{Address: string(s.Service(stubs.PortTypeGroupManager).Address)}

	reply, err := client.Call(t.Context(), manager, stubs.OpWhoAmI.Action, stubs.ElementWhoAmI.Encode(stubs.WhoAmI{}))
	require.NoError(t, err)
	who, err := stubs.ElementWhoAmIResponse.Decode(reply)
	require.NoError(t, err)
	assert.Equal(t, s.bob.DN, who.User)

	// The client returns a fault only once its signature has been verified.
	_, err = client.Call(t.Context(), manager, stubs.OpDeleteGroup.Action, stubs.ElementDeleteGroup.Encode(stubs.DeleteGroup{Group: s.group}))
	var fault *soap.Fault
	require.ErrorAs(t, err, &fault)
	assert.Contains(t, fault.Reason, "only the owner")
}

func TestASignedMessageWorksOnceAndOnlyWhereItWasAimed(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	other, carrier := s.alice.Create("other", open), s.As(nil)
	s.bob.Join(other)
	leave := func(signer *gsi.Credential, to soap.Endpoint) string {
		return signed(t, s.Bed, signer, to, stubs.OpRemoveUserFromGroup, stubs.ElementRemoveUserFromGroup.Encode(stubs.RemoveUserFromGroup{}))
	}
	refused := func(user *testbed.User, to stubs.URI, message string, code refusal.Code) {
		t.Helper()
		reply, err := post(t, user, to, "", message)
		testbed.Refused(t, err, code)
		assert.NotNil(t, reply.FindElement("Header/Security/Signature"), "the fault is signed")
	}
	message := leave(s.bob.Credential, soap.Endpoint{Address: string(s.group)})
	groups := s.Service(stubs.PortTypeDynamicGroup).Address
	id, otherID := strings.TrimPrefix(string(s.group), string(groups)+"/"), strings.TrimPrefix(string(other), string(groups)+"/")
	byKey := leave(s.bob.Credential, soap.Endpoint{
		Address: string(groups), ReferenceParameters: []*etree.Element{stubs.ElementGroupKey.Encode(stubs.GroupKey(id))},
	})
	loan, err := s.bob.Borrow(s.group, data)
	require.NoError(t, err)

	refused(carrier, other, message, refusal.MessageMisdirected)
	refused(carrier, other, strings.ReplaceAll(message, id, otherID), refusal.BadMessageSignature)
	refused(carrier, groups, strings.ReplaceAll(byKey, id, otherID), refusal.BadMessageSignature)
	refused(s.alice, s.group, message, refusal.SignerMismatch)
	refused(carrier, s.group, leave(loan.Credential, soap.Endpoint{Address: string(s.group)}), refusal.CredentialBorrowed)
	refused(carrier, s.group, strings.Replace(message, "</wsa:To>", "</wsa:To><x>"+strings.Repeat("<y/>", 1000)+"</x>", 1), refusal.RequestTooLarge)
	require.Len(t, s.alice.Show(s.group).Members, 2)
	require.Len(t, s.alice.Show(other).Members, 2)

	_, err = post(t, carrier, s.group, "", message)
	require.NoError(t, err)
	require.Len(t, s.alice.Show(s.group).Members, 1)

	s.bob.Join(s.group)
	s.DoChores()
	s.Restart()
	refused(carrier, s.group, message, refusal.MessageReplayed)
	_, err = post(t, s.bob, groups, "", byKey)
	require.NoError(t, err, "the signer may be the TLS caller too")

	s.Clock.Advance(time.Hour)
	s.DoChores()
	refused(carrier, s.group, message, refusal.BadMessageSignature)
}

func TestEachLoanHasAReceiptThatItsLenderCanFetch(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	// An RSA key signs the same text alike each time, so the two receipts can be compared whole.
	_, err := s.CA.WriteHost(filepath.Dir(s.Config.Cert), s.CA.Host(toypki.WithKey(toypki.Key())))
	require.NoError(t, err)
	s.Restart()
	lent, err := s.bob.Group(s.group).AskPermission(t.Context(), &stubs.AskPermission{Resource: data, CertificateRequest: testbed.CertificateRequest()})
	require.NoError(t, err)
	says, _, err := receipt.Verify([]byte(lent.Receipt), s.CA.Trust, s.Clock.Now())
	require.NoError(t, err)
	assert.Equal(t, receipt.Receipt{
		Loan: lent.Loan.ID, Group: s.group, Lender: s.alice.DN, Borrower: s.bob.DN, Resource: data, Serial: lent.Loan.Serial,
		KeyFingerprint: lent.Loan.KeyFingerprint, From: netip.MustParseAddr("127.0.0.1"), Started: s.Clock.Now(), Ends: s.Clock.Now().Add(time.Hour),
	}, says)

	_, err = s.alice.Manager().DeleteGroup(t.Context(), &stubs.DeleteGroup{Group: s.group})
	require.NoError(t, err)
	s.Clock.Advance(30 * 24 * time.Hour)
	fetched, err := s.alice.Manager().GetLoanReceipt(t.Context(), &stubs.GetLoanReceipt{Loan: lent.Loan.ID})
	require.NoError(t, err)
	assert.Equal(t, lent.Receipt, fetched.Receipt)
	_, err = s.User("Carol").Manager().GetLoanReceipt(t.Context(), &stubs.GetLoanReceipt{Loan: lent.Loan.ID})
	testbed.Refused(t, err, refusal.UnknownLoan)
}
