package console_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/testkit/issuertest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// issuerScene is a scene with an issuer, at which Dana is the one who signs in.
type issuerScene struct {
	scene
	issuer *issuertest.Server
	label  string
}

func newIssuerScene(t *testing.T) issuerScene {
	t.Helper()
	t.Parallel()
	s := issuerScene{scene: newScene(t)}
	s.issuer = s.AddIssuer()
	s.label = issuer.Label(s.issuer.URL)
	s.issuer.SignIn(issuertest.Claims{"sub": "dana", "name": "Dana Guest", "wlcg.groups": []string{"/optics"}})
	return s
}

func (s issuerScene) newBrowser() *browser { return s.browserAt(s.link(s.bob)) }

func (s issuerScene) throughIssuer(signedOut page) page {
	s.t.Helper()
	return signedOut.press("Sign in with " + s.label).want(http.StatusOK).press("Sign in")
}

// answerFor returns the address to which the issuer sends a browser back, without going there.
func (s issuerScene) answerFor(b *browser) *url.URL {
	var back *url.URL
	b.http.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if back = next.URL; back.Host == b.origin.Host {
			return http.ErrUseLastResponse
		}
		return nil
	}
	b.get("/sign-in/to/" + s.label).want(http.StatusSeeOther)
	b.http.CheckRedirect = nil
	return back
}

func TestAGuestOpensAnInvitationSignsInAndJoins(t *testing.T) {
	s := newIssuerScene(t)
	group := s.alice.Create("guests", stubs.GroupPolicy{Unlisted: true, AdmitTokens: new(true), MayJoin: `"/optics" in token_groups`})
	made, err := s.alice.Manager().CreateInvitation(t.Context(), &stubs.CreateInvitation{Group: group})
	require.NoError(t, err)
	link, err := url.Parse(string(made.Link))
	require.NoError(t, err)
	asAlice := s.signIn(s.alice)
	assert.Contains(t, asAlice.get("/").in("#open-invitations").text(), made.Invitation.ID)

	b := s.newBrowser()
	signedOut := b.get(link.RequestURI()).want(http.StatusForbidden)
	assert.NotContains(t, signedOut.text(), "guests")
	invitation := s.throughIssuer(signedOut).want(http.StatusOK)
	assert.Contains(t, invitation.text(), "Join guests?")
	assert.Contains(t, invitation.text(), s.alice.DN.String())
	assert.Contains(t, invitation.press("Accept the invitation").want(http.StatusOK).notice(), "You are a member of guests.")
	assert.Contains(t, b.get(link.RequestURI()).want(http.StatusNotFound).text(), "has been used")

	b.get(pathOf(s.group)).want(http.StatusNotFound)
	assert.NotRegexp(t, "optics|New group", b.get("/groups").text())
	assert.NotContains(t, b.get("/").text(), "proxy")
	assert.Contains(t, b.get("/account").text(), "/optics")
	assert.Contains(t, asAlice.get(pathOf(group)).in("#members").text(), "Dana Guest ("+s.label+")")
	assert.NotContains(t, fmt.Sprint(s.Dump(), s.Log()), made.Code)
	assert.NotContains(t, fmt.Sprint(s.Dump(), s.Log()), "eyJ", "no token is kept")
}

func TestAnIssuersAnswerWorksOnlyInTheBrowserThatAskedForIt(t *testing.T) {
	s := newIssuerScene(t)
	second := issuer.Label(s.AddIssuer().URL)
	with := func(answer *url.URL, name, value string) string {
		query := answer.Query()
		query.Set(name, value)
		return answer.Path + "?" + query.Encode()
	}
	hers, other := s.newBrowser(), s.newBrowser()
	refused := func(p page, says string) {
		t.Helper()
		assert.Contains(t, p.want(http.StatusForbidden).text(), says)
	}

	answer := s.answerFor(hers)
	refused(other.get(answer.RequestURI()), "not begun in this browser")
	othersAnswer := s.answerFor(other)
	refused(other.get(answer.RequestURI()), "not begun in this browser")
	refused(hers.get(strings.Replace(answer.RequestURI(), s.label, second, 1)), "not begun in this browser")
	refused(hers.get(with(answer, "iss", "https://"+second+"/")), "not from")
	refused(hers.get(with(answer, "error", "access_denied")), "access_denied")
	refused(hers.get(with(answer, "code", othersAnswer.Query().Get("code"))), "invalid_grant") // by PKCE
	hers.get(answer.RequestURI()).want(http.StatusOK)
	refused(hers.get(answer.RequestURI()), "not begun in this browser")
	hers.get("/").want(http.StatusForbidden) // she has not confirmed that it is her

	for says, wrong := range map[string]issuertest.Claims{
		"another sign-in": {"nonce": "replayed"}, "audience": {"aud": "another-client"}, "expired": {"exp": 1},
	} {
		wrong["sub"] = "dana"
		s.issuer.SignIn(wrong)
		refused(hers.get("/sign-in/to/"+s.label), says)
	}
}

func TestASignInThroughAnIssuerLeadsOnlyToTheConsole(t *testing.T) {
	s := newIssuerScene(t)
	b := s.newBrowser()
	for _, next := range []string{"https://elsewhere.invalid/", "@elsewhere.invalid", "//elsewhere.invalid"} {
		landed := b.get("/sign-in/to/" + s.label + "?next=" + url.QueryEscape(next)).press("Sign in")
		assert.Equal(t, b.origin.Host, landed.request.URL.Host)
	}
}

func TestASignInThroughAnIssuerEnds(t *testing.T) {
	s := newIssuerScene(t)
	s.Config.Console = s.link(s.bob).Host
	dana := s.TokenUser(s.issuer, "Dana")
	for name, end := range map[string]func(){
		"after six hours": func() { s.Clock.Advance(6 * time.Hour) },
		"with a withdrawal": func() {
			_, err := dana.Manager().Withdraw(t.Context(), nil)
			require.NoError(t, err)
		},
		"with a ban": func() {
			s.Config.MetaPolicy.BannedUsers = []gsi.DN{dana.DN}
			s.Restart()
		},
		"with its issuer": func() {
			s.Config.Issuers = nil
			s.Restart()
		},
	} {
		config, b := s.Config, s.newBrowser()
		s.throughIssuer(b.get("/")).want(http.StatusOK)
		end()
		assert.Equal(t, http.StatusForbidden, b.get("/").status, name)
		s.Config = config
		s.Restart()
	}

	b := s.signIn(dana)
	s.Clock.Advance(time.Hour)
	assert.Equal(t, http.StatusForbidden, b.get("/").status, "a link that a token made ends with that token")
}

func TestATokenUserCannotPassForSomeoneElse(t *testing.T) {
	s := newIssuerScene(t)
	group := s.alice.Create("guests", stubs.GroupPolicy{Admission: stubs.AdmissionOpen, AdmitTokens: new(true)})
	b := s.signIn(s.bob)
	for i, name := range []string{"Dana Guest", "Alice Example", "Erin (cern.ch)", "<b>you</b>"} {
		guest := s.TokenUser(s.issuer, fmt.Sprint("guest", i), issuertest.Claims{"name": name})
		guest.Join(group)
		row := b.get(pathOf(group)).in("#members").row(guest.DN.String()).text()
		assert.Contains(t, row, name+" ("+s.label+")")
		assert.Equal(t, i > 0, strings.Contains(row, "check the DN"), row)
	}
}

func TestAReplayedAnswerCannotFloodTheIssuer(t *testing.T) {
	s := newIssuerScene(t)
	b := s.newBrowser()
	answer := s.answerFor(b).RequestURI()
	for range 30 {
		assert.Contains(t, b.get(strings.Replace(answer, "code=", "code=x", 1)).text(), "invalid_grant")
	}
	assert.Contains(t, b.get(answer).text(), "too many are signing in")
	s.Clock.Advance(time.Minute)
	b.get(answer).want(http.StatusOK) // the code is still good, so the issuer was not called
}

func TestCommandsNameTheServerThatTheirUserCanReach(t *testing.T) {
	s := newIssuerScene(t)
	guests, err := address.ParseBase("https://guests.example")
	require.NoError(t, err)
	s.Config.Guest, s.Config.GuestURL = "127.0.0.1:0", guests
	s.Restart()
	assert.Contains(t, s.newBrowser().get("/invitation?code=x").text(), "--server "+s.URL)

	group := s.alice.Create("guests", stubs.GroupPolicy{Unlisted: true, AdmitTokens: new(true)})
	dana := s.TokenUser(s.issuer, "Dana")
	_, err = s.alice.Group(group).AddUserToGroup(t.Context(), &stubs.AddUserToGroup{User: dana.DN})
	require.NoError(t, err)
	dana.Join(group)
	_, err = s.alice.Group(group).SetMemberRole(t.Context(), &stubs.SetMemberRole{User: dana.DN, Role: stubs.RoleManager})
	require.NoError(t, err)
	assert.Contains(t, s.signIn(dana).get(pathOf(group)).text(), "invite "+s.Container.GuestBase().String())
	assert.Contains(t, s.signIn(s.alice).get(pathOf(group)).text(), "invite "+s.URL)
}
