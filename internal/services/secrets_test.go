package services_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestTheCarrierOfASignedMessageIsShownNoSecret(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	issuer, manager := s.AddIssuer(), s.Service(stubs.PortTypeGroupManager).Address
	for op, body := range map[*stubs.Operation]*etree.Element{
		stubs.OpCreateLink:       stubs.ElementCreateLink.Encode(stubs.CreateLink{Resource: data, Until: s.Clock.Now().Add(time.Hour)}),
		stubs.OpCreateInvitation: stubs.ElementCreateInvitation.Encode(stubs.CreateInvitation{Group: s.group}),
		stubs.OpAcceptInvitation: stubs.ElementAcceptInvitation.Encode(stubs.AcceptInvitation{Code: "x"}),
	} {
		for _, carrier := range []*testbed.User{s.As(nil), s.TokenUser(issuer, "Dana")} {
			s.Clock.Advance(time.Second)
			_, err := post(t, carrier, manager, "", signed(t, s.Bed, s.alice.Credential, soap.Endpoint{Address: string(manager)}, op, body.Copy()))
			assert.Contains(t, testbed.Refused(t, err, refusal.NotPermitted).Description, "is a secret", op.Name)
		}
	}
}

func TestALinkSentAsAResourceIsNotRecorded(t *testing.T) {
	t.Parallel()
	s := newScene(t)
	secret := strings.Repeat("S", 26)
	body := stubs.ElementAskPermission.Encode(stubs.AskPermission{Resource: resource.MustParse("https://h/x")})
	for _, child := range body.ChildElements() {
		child.SetText(strings.Replace(child.Text(), "https://h/x", "https://h/link/abcdefghij-"+secret, 1))
	}
	_, err := s.bob.RoundTrip(t.Context(), stubs.EndpointReference{Address: s.group}, stubs.OpAskPermission, body)
	require.ErrorContains(t, err, "is a link")
	assert.NotContains(t, fmt.Sprint(s.Dump(), s.Log()), secret)
}
