package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func admitTokens(admit bool) stubs.GroupPolicy {
	return stubs.GroupPolicy{Admission: stubs.AdmissionOpen, AdmitTokens: &admit}
}

// bobHasOnlyAToken makes Bob a member with a token that lasts ten minutes, and returns that.
func (w *world) bobHasOnlyAToken() string {
	issuer := w.AddIssuer()
	w.setPolicy(admitTokens(true))
	token := issuer.Token(issuertest.Claims{"sub": "bob", "aud": w.URL, "exp": w.Clock.Now().Add(10 * time.Minute).Unix()})
	w.bob = w.Bearer(token)
	w.bob.DN = w.bob.Join(w.group).User
	return token
}

func TestATokenOpensAShareAndGoesNoFurther(t *testing.T) {
	t.Parallel()
	w := newWorld(t, writable)
	token := w.bobHasOnlyAToken()
	w.do("GET", "/run1.dat", "").is(t, 200, "0123456789")
	assert.Equal(t, w.bob.DN, w.lastRow().Borrower)
	assert.Equal(t, 201, w.do("PUT", "/new", "his").status)
	assert.Equal(t, "his", w.stored("optics/new"))
	w.as(w.bob, "GET", w.server+"/data/diary", "").refused(t, 403, refusal.NotShared)

	visits := w.door.visits()
	require.NotEmpty(t, visits)
	assert.NotContains(t, fmt.Sprint(visits, w.Dump(), w.Log()), token[len(token)-20:])
	w.as(w.carol, "GET", w.root+"/run1.dat", "", "Authorization: Bearer "+token).refused(t, 403, refusal.NotMember) // her certificate counts
}

func TestATokenUsersRunningTransferIsDecidedAgain(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		end    func(w *world)
		status int
		next   refusal.Code
	}{
		"he is removed":                 {func(w *world) { w.remove(w.alice, w.bob) }, 403, refusal.NotMember},
		"the group stops admitting him": {func(w *world) { w.setPolicy(admitTokens(false)) }, 404, refusal.UnknownGroup},
		"his token expires":             {func(w *world) { w.Clock.Advance(2 * time.Minute) }, 401, refusal.CredentialExpired},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, readOnly)
			w.bobHasOnlyAToken()
			w.Clock.Advance(9 * time.Minute)
			w.hang()
			download := w.download("/run1.dat")
			w.DoChores()
			assert.Zero(t, w.ledger()[0].HTTPStatus, "it runs on while it is allowed")

			c.end(w)
			w.do("HEAD", "/run1.dat", "").refused(t, c.status, c.next)
			w.DoChores()
			isCut(t, download)
		})
	}
}

func TestAShareServesTokenUsersOfAnOpenGroupOnceItsLenderConfirms(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly)
	w.carol.Join(w.group)
	carols := w.share(w.carol, "/data/optics-private", readOnly) + "/key"
	confirm := func() {
		_, err := w.carol.Group(w.group).ConfirmShares(t.Context(), nil)
		require.NoError(t, err)
	}
	w.bobHasOnlyAToken()
	w.as(w.bob, "GET", carols, "").refused(t, 403, refusal.NotConfirmed)
	confirm()
	w.as(w.bob, "GET", carols, "").is(t, 200, "secret")

	// She agreed to the policy without tokens last, so it needs her again when they come back.
	w.setPolicy(admitTokens(false))
	w.share(w.carol, "/data/optics-private", readOnly)
	w.setPolicy(stubs.GroupPolicy{AdmitTokens: new(true)})
	w.as(w.bob, "GET", carols, "").refused(t, 403, refusal.NotConfirmed)
}
