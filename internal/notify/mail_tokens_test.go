package notify_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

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
