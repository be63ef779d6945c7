package notify_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestATokenUserIsMailedOnlyAtAnAddressThatHerIssuerHasVerified(t *testing.T) {
	s := newMailScene(t, stubs.GroupPolicy{AdmitTokens: new(true)})
	issuer := s.AddIssuer()
	for name, verified := range map[string]any{"dana": true, "erin": false, "fay": nil} {
		guest := s.TokenUser(issuer, name, issuertest.Claims{"email": name + "@example.org", "email_verified": verified})
		guest.Join(s.group)
		s.add(guest)
		assert.Equal(t, name == "dana", s.status(guest).Active, name)
	}
	s.Clock.Advance(time.Hour)
	s.DoChores()
	var mailed []string
	for _, m := range s.relay.Take() {
		if m.To != "alice@example.org" {
			mailed = append(mailed, m.To)
		}
	}
	assert.Equal(t, []string{"dana@example.org"}, mailed)
}

func mailedAt(address string) issuertest.Claims {
	return issuertest.Claims{"email": address, "email_verified": true}
}

func TestAnOldTokenDoesNotTakeMailBack(t *testing.T) {
	s := newMailScene(t, stubs.GroupPolicy{})
	issuer := s.AddIssuer()
	old := s.TokenUser(issuer, "Dana", mailedAt("old@example.org"), issuertest.Claims{"iat": s.Clock.Now().Unix()})
	assert.Contains(t, s.status(old).Description, "old@example.org")
	s.Clock.Advance(time.Minute)
	assert.Contains(t, s.status(s.TokenUser(issuer, "Dana", mailedAt("new@example.org"))).Description, "new@example.org")
	assert.Contains(t, s.status(old).Description, "new@example.org")
}

func TestMailNamesATokenUserAndHerServerUntilHerIssuerIsRemoved(t *testing.T) {
	s := newMailScene(t, stubs.GroupPolicy{AdmitTokens: new(true)})
	guests, err := address.ParseBase("https://guests.example")
	require.NoError(t, err)
	s.Config.Guest, s.Config.GuestURL = "127.0.0.1:0", guests
	dana := s.TokenUser(s.AddIssuer(), "Dana", mailedAt("dana@example.org"))
	dana.Join(s.group)
	body := s.next("alice: optics: a request to join")
	assert.Regexp(t, `"Dana Guest" at 127.0.0.1:\d+\s+\(/DC=gridshare-token/`, body)
	assert.Contains(t, body, "GRIDSHARE_SERVER="+s.URL)
	s.add(dana)
	assert.Contains(t, s.next("dana: optics: your request was approved"), "GRIDSHARE_SERVER="+s.Container.GuestBase().String())

	s.Config.Issuers = nil
	s.Restart()
	s.remove(dana)
	s.next()
}

func TestASubscriberHearsNothingWhileHerIssuerIsNotListed(t *testing.T) {
	t.Parallel()
	s := newScene(t, stubs.GroupPolicy{Admission: stubs.AdmissionOpen, AdmitTokens: new(true)})
	dana := s.TokenUser(s.AddIssuer(), "Dana")
	dana.Join(s.group)
	in, listed := s.listen(dana), s.Config.Issuers
	s.Config.Issuers = nil
	s.Restart()
	s.bob.Join(s.group)
	s.Config.Issuers = listed
	s.Restart()
	s.carol.Join(s.group)
	assert.Equal(t, []string{"member.add"}, in.actions())
}
