package notify_test

import (
	"path"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/mailtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const aDay = 24 * time.Hour

var byApproval = stubs.GroupPolicy{Admission: stubs.AdmissionApproval}

// mailScene is a server with a relay, and Alice's group optics. Each user has an address in her certificate.
type mailScene struct {
	*testbed.Bed
	t                 *testing.T
	relay             *mailtest.Relay
	alice, bob, carol *testbed.User
	group             stubs.URI
}

func newMailScene(t *testing.T, policy stubs.GroupPolicy, options ...func(*container.Config)) *mailScene {
	t.Parallel()
	s := &mailScene{t: t, relay: mailtest.Start(t)}
	s.Bed = testbed.New(t, append([]func(*container.Config){s.relay.Configure}, options...)...)
	s.alice, s.bob, s.carol = s.UserWithMail("Alice"), s.UserWithMail("Bob"), s.UserWithMail("Carol")
	s.group = s.alice.Create("optics", policy)
	return s
}

func (s *mailScene) ok(_ any, err error) {
	s.t.Helper()
	require.NoError(s.t, err)
}

func (s *mailScene) add(user *testbed.User) {
	s.t.Helper()
	s.ok(s.alice.Group(s.group).AddUserToGroup(s.t.Context(), &stubs.AddUserToGroup{User: user.DN}))
}

func (s *mailScene) remove(user *testbed.User) {
	s.t.Helper()
	s.ok(s.alice.Group(s.group).RemoveUserFromGroup(s.t.Context(), &stubs.RemoveUserFromGroup{User: user.DN}))
}

func (s *mailScene) status(user *testbed.User) stubs.MailStatus {
	s.t.Helper()
	reply, err := user.Manager().GetStatus(s.t.Context(), nil)
	require.NoError(s.t, err)
	return reply.Status.Mail
}

// after lets time pass, and requires exactly these mails, each as "name: subject". It returns their bodies.
func (s *mailScene) after(d time.Duration, want ...string) (bodies string) {
	s.t.Helper()
	s.Clock.Advance(d)
	s.DoChores()
	var have []string
	for _, m := range s.relay.Take() {
		have = append(have, strings.TrimSuffix(m.To, "@example.org")+": "+strings.TrimPrefix(m.Subject, "[gridshare] "))
		bodies += m.Body
	}
	require.ElementsMatch(s.t, want, have)
	return bodies
}

func (s *mailScene) next(want ...string) string {
	s.t.Helper()
	return s.after(notify.MailInterval, want...)
}

func TestMailTellsOfRequestsInvitationsAndDecisions(t *testing.T) {
	s := newMailScene(t, byApproval, func(c *container.Config) { c.Console = "127.0.0.1:0" })
	s.bob.Join(s.group)
	body := s.after(0, "alice: optics: a request to join")
	assert.Contains(t, body, "gridshare member add optics '"+s.bob.DN.String()+"'\n")
	assert.Regexp(t, `In the console: https://[^/]+/groups/`+path.Base(string(s.group))+"\n", body)
	s.bob.Join(s.group)
	s.next()

	s.add(s.bob)
	s.next("bob: optics: your request was approved")
	s.ok(s.alice.Group(s.group).SetMemberRole(t.Context(), &stubs.SetMemberRole{User: s.bob.DN, Role: stubs.RoleManager}))
	s.next("bob: optics: your role has changed")
	s.carol.Join(s.group)
	s.next("alice: optics: a request to join", "bob: optics: a request to join")
	s.remove(s.carol)
	s.next("carol: optics: your request was not approved")

	s.add(s.carol)
	assert.Contains(t, s.next("carol: optics: you are invited"), "gridshare join optics\n")
	s.carol.Join(s.group)
	s.next()
	assert.Empty(t, s.Dump()["mail_outbox"], "what is settled is forgotten")
}

func TestMailLeaksNothingOfAnUnlistedGroup(t *testing.T) {
	s := newMailScene(t, unlisted)
	s.status(s.bob)
	s.status(s.carol)
	s.add(s.bob)
	s.remove(s.bob)
	s.ok(s.alice.Group(s.group).RemoveUserFromGroup(t.Context(), &stubs.RemoveUserFromGroup{User: s.carol.DN, Ban: true}))
	s.next()

	s.add(s.bob)
	assert.Contains(t, s.next("bob: optics: you are invited"), "gridshare join "+string(s.group))
	s.bob.Join(s.group)
	s.ok(s.alice.Group(s.group).SetMemberRole(t.Context(), &stubs.SetMemberRole{User: s.bob.DN, Role: stubs.RoleManager}))
	s.remove(s.bob)
	body := s.next("bob: optics: you are no longer a member")
	assert.NotContains(t, body, path.Base(string(s.group)))
	assert.NotContains(t, body, "Alice")
}

func TestMailWarnsOnceOfAProxyThatRunsOut(t *testing.T) {
	s := newMailScene(t, open)
	s.alice.Share(s.group, data, stubs.Terms{})
	s.bob.Store(s.group, testbed.DelegationLifetime) // he lends nothing, so his proxy does not matter
	s.after(4*aDay - time.Second)
	assert.Contains(t, s.after(time.Second, "alice: optics: your stored proxy is about to expire"), "gridshare renew optics\n")
	s.Restart()
	s.next()
	s.after(aDay, "alice: optics: your stored proxy no longer works")
	s.after(30 * aDay)

	s.alice.Store(s.group, testbed.DelegationLifetime)
	require.NoError(t, s.CA.Revoke(s.alice.Certificate))
	s.Restart()
	assert.Contains(t, s.next("alice: optics: your stored proxy was destroyed"), "revoked")
}

func TestMailWarnsOfEachEndDate(t *testing.T) {
	policy := open
	policy.MembershipLifetime = stubs.Duration(20 * aDay)
	s := newMailScene(t, policy, func(c *container.Config) { c.MetaPolicy.MaxGroupLifetime = duration.Value(30 * aDay) })
	for _, user := range []*testbed.User{s.alice, s.bob, s.carol} {
		user.Store(s.group, 30*aDay)
	}
	s.alice.Share(s.group, data, stubs.Terms{})
	s.bob.Share(s.group, data, stubs.Terms{})
	s.carol.Share(s.group, data, stubs.Terms{Until: s.Clock.Now().Add(10 * aDay)})

	s.after(7 * aDay)
	assert.Contains(t, s.after(aDay, "carol: optics: a share of yours is about to end"), data.String()+" --amend --until 30d\n")
	assert.Contains(t, s.after(9*aDay, "bob: optics: your membership is about to end"), "gridshare join optics\n")
	s.after(3*aDay, "bob: optics: you are no longer a member", "carol: optics: you are no longer a member")
	s.after(7*aDay, "alice: optics: the group is about to end")
	s.after(3*aDay, "alice: optics: the group has ended")
}

func TestMailTellsOfARenewalThatKeepsFailingAndNotOfAHiccup(t *testing.T) {
	myproxy := mailtest.Start(t) // it hangs up, as a MyProxy server that is down might
	myproxy.Behave(mailtest.Behaviour{Down: true})
	s := newMailScene(t, open, func(c *container.Config) { c.AllowHost = egress.Only(myproxy.Server) })
	s.alice.Share(s.group, data, stubs.Terms{})
	s.ok(s.alice.Group(s.group).SetRenewal(t.Context(), &stubs.SetRenewal{Renewal: &stubs.Renewal{
		Server: myproxy.Server.String(), Username: "alice", Until: s.Clock.Now().Add(90 * aDay),
	}}))
	s.after(4 * aDay) // the proxy is near its end now
	for range 3 {
		s.after(time.Hour)
	}
	assert.Contains(t, s.after(time.Hour, "alice: optics: the renewal of your proxy keeps failing"), myproxy.Server.String())
	s.after(time.Hour)
}

func TestMailAsksALenderForConsent(t *testing.T) {
	s := newMailScene(t, byApproval)
	s.add(s.bob)
	s.bob.Share(s.group, data, stubs.Terms{})
	s.ok(s.alice.Group(s.group).SetGroupPolicy(t.Context(), &stubs.SetGroupPolicy{Policy: open}))
	assert.Contains(t, s.next("bob: optics: a change needs your consent"), "gridshare confirm optics "+data.String())
	s.next()
}

func TestTheAddressIsTheNewestThatACAVouchedFor(t *testing.T) {
	s := newMailScene(t, open)
	selfMade := s.As(s.CA.Proxy(s.CA.User("Dave"), testbed.Email("dave@example.org")))
	_, err := selfMade.Manager().GetStatus(t.Context(), nil)
	testbed.Refused(t, err, refusal.CredentialInvalid)
	assert.Contains(t, s.status(s.User("Dave")).Description, "verified address")
	for _, bad := range []string{"a@example.org, b@example.org", "a@example.org\r\nBcc: b@example.org", "a%b@example.org"} {
		assert.Empty(t, s.status(s.As(s.CA.User("Dave", testbed.Email(bad)))).Address, bad)
	}
	inName := s.As(s.CA.Issue(gsi.MustParseDN("/DC=org/DC=example/CN=Erin/emailAddress=erin@example.org")))
	assert.Equal(t, "Mail goes to erin@example.org.", s.status(inName).Description)

	now := s.Clock.Now()
	renewed := s.As(s.CA.User("Alice", testbed.Email("new@example.org"), toypki.Valid(now, now.Add(aDay))))
	assert.Equal(t, "new@example.org", s.status(renewed).Address)
	assert.Equal(t, "new@example.org", s.status(s.alice).Address)
}

func TestOnlyAFullProxyTurnsMailOffAndItsOwnerIsTold(t *testing.T) {
	s := newMailScene(t, byApproval)
	limited := s.As(s.CA.Proxy(s.alice.Certificate, toypki.Limited()))
	_, err := limited.Manager().SetMail(t.Context(), &stubs.SetMail{})
	testbed.Refused(t, err, refusal.LimitedProxy)
	assert.True(t, s.status(s.alice).Active)

	s.bob.Join(s.group)
	s.ok(s.alice.Manager().SetMail(t.Context(), &stubs.SetMail{}))
	assert.Contains(t, s.next("alice: your mail was turned off"), "from 127.0.0.1")
	s.carol.Join(s.group)
	s.next()
	assert.Contains(t, s.status(s.alice).Description, "gridshare mail on")

	s.ok(limited.Manager().SetMail(t.Context(), &stubs.SetMail{On: true}))
	s.User("Dave").Join(s.group)
	s.next("alice: optics: a request to join")
}

func TestWithoutMailNothingIsStored(t *testing.T) {
	s := newMailScene(t, byApproval, func(c *container.Config) { c.Mail = container.MailConfig{} })
	s.bob.Join(s.group)
	s.ok(s.alice.Manager().SetMail(t.Context(), &stubs.SetMail{}))
	s.next()
	assert.Contains(t, s.status(s.alice).Description, "not set up")
	dump := s.Dump()
	assert.Empty(t, append(dump["mailboxes"], dump["mail_outbox"]...))
}
