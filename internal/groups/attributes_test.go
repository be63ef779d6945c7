package groups_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/mailtest"
	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var production = []string{"/optics/Role=production", "/optics"}

// vomsScene is sharing, under a proxy of five days whose attributes last 12 hours. The VO has two servers.
type vomsScene struct {
	*scene
	vo            *vomstest.VO
	first, second *vomstest.Server
}

func withVOMS(t *testing.T, options ...option) *vomsScene {
	s := &vomsScene{scene: sharing(t, options...)}
	s.alice.User = s.UserWithMail("Alice")
	s.vo = s.found("optics")
	s.first, s.second = s.vo.Serve(t), s.vo.Serve(t)
	s.useServers(s.first, s.second)
	s.storeWith(5*day, s.vo.Sign(s.alice.Certificate.Chain[0], 12*hour, production...))
	return s
}

func (s *vomsScene) found(vo string) *vomstest.VO {
	return vomstest.New(s.t, vo, s.CA, s.Config.VOMSDir, s.Clock.Now)
}

func (s *vomsScene) useServers(servers ...*vomstest.Server) {
	s.Config.VOMSes = vomstest.WriteVomses(s.t, servers...)
	s.Restart()
}

func (s *vomsScene) storeWith(lifetime time.Duration, attributes ...[]byte) {
	s.As(s.CA.Proxy(s.alice.Certificate, vomstest.Carrying(attributes...))).Store(s.alice.group, lifetime)
}

func (s *vomsScene) both(b vomstest.Behaviour) {
	s.first.Behave(b)
	s.second.Behave(b)
}

func (s *scene) choresAt(d time.Duration) {
	s.advanceTo(d)
	s.DoChores()
}

// lent returns the attributes in the leaf of a new loan, verified.
func (s *vomsScene) lent() (fqans []string) {
	s.t.Helper()
	chain := s.bob.loan(data, 0).Credential.Chain
	id, err := s.CA.Trust.Verify(chain, s.Clock.Now())
	s.ok(err)
	_, err = s.CA.Trust.VerifyAttributes(id, s.Config.VOMSDir, s.Clock.Now())
	s.ok(err)
	return gsi.UnverifiedFQANs(chain[:1])
}

// lapseWarnings returns the rows of the proxy.expiring events.
func (s *scene) lapseWarnings() (details []string) {
	for _, row := range s.Dump()["events"] {
		if strings.Contains(row, "action=proxy.expiring") {
			details = append(details, row)
		}
	}
	return details
}

func TestAttributesAreRefreshedUntilTheProxyEnds(t *testing.T) {
	t.Parallel()
	for name, legacy := range map[string]bool{"HTTPS": false, "legacy": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := withVOMS(t)
			s.first.Behave(vomstest.Behaviour{Legacy: legacy})
			length := len(s.bob.loan(data, 0).Credential.Chain)
			assert.Equal(t, s.after(5*day), s.alice.self().ProxyExpires)
			s.choresAt(8*hour - time.Second)
			assert.Empty(t, s.first.Asked())

			for at := 8 * hour; at < 4*day; at += 8 * hour {
				s.choresAt(at)
				assert.Equal(t, production, s.lent())
			}
			assert.Len(t, s.first.Asked(), 11)
			assert.Equal(t, production, s.first.Asked()[10])
			assert.Empty(t, s.second.Asked())
			assert.Len(t, s.bob.loan(data, 0).Credential.Chain, length, "chains do not grow")
			assert.Empty(t, s.lapseWarnings())

			s.choresAt(4 * day)
			s.choresAt(4*day + 8*hour)
			assert.Len(t, s.lapseWarnings(), 1)
			s.choresAt(5 * day)
			s.refused(s.bob.borrow(data), refusal.NoLiveLender)
			assert.Len(t, s.first.Asked(), 13)
		})
	}
}

func TestWithoutVomsesTheAttributesAreTheLimit(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	s.Config.VOMSes = ""
	s.Restart()
	assert.Equal(t, s.after(12*hour), s.alice.self().ProxyExpires)
	s.choresAt(12 * hour)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "VOMS attributes expired")
	assert.Empty(t, s.first.Asked())
	assert.Contains(t, s.lapseWarnings()[0], "cannot refresh")

	s.useServers(s.first)
	s.DoChores()
	assert.Equal(t, production, s.lent())
	s.refused(s.alice.renew(&stubs.Renewal{Server: "127.0.0.1:" + strings.Split(s.first.Line, `"`)[5], Username: "a", Until: s.after(day)}),
		refusal.HostNotAllowed) // vomses allows a server for nothing else
}

func TestAnOutageIsRetriedAndTheOldAttributesCount(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	s.first.Behave(vomstest.Behaviour{Down: true})
	s.choresAt(8 * hour)
	assert.Len(t, s.second.Asked(), 1)

	s.both(vomstest.Behaviour{Down: true})
	s.choresAt(16 * hour)
	s.choresAt(16*hour + minute)
	assert.Equal(t, production, s.lent())
	s.both(vomstest.Behaviour{})
	s.choresAt(16*hour + 3*minute - time.Second)
	assert.Empty(t, s.first.Asked(), "it backs off")
	s.choresAt(16*hour + 3*minute)
	assert.Len(t, s.first.Asked(), 1)
	assert.Empty(t, s.lapseWarnings(), "a short outage alarms nobody")

	s.both(vomstest.Behaviour{Down: true})
	s.choresAt(27 * hour)
	assert.Len(t, s.lapseWarnings(), 1)
	s.choresAt(29 * hour)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "fresh ones could not be had")
}

func TestSharesStopWhenTheVORemovesTheLender(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	server := startMyProxy(t, s.Bed, s.alice.Credential)
	loan := s.bob.loan(data, 12*hour)
	s.first.Behave(vomstest.Behaviour{Removed: true})
	s.choresAt(8 * hour)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "VO optics", "no longer a member")
	verdict, err := s.bob.Manager().CheckLoan(t.Context(), &stubs.CheckLoan{Loan: loan.ID})
	s.ok(err)
	assert.Contains(t, verdict.Reason, "no longer a member")

	// Neither an outage nor a renewal lifts that.
	s.both(vomstest.Behaviour{Down: true})
	order := server.order(s.after(30 * day))
	order.Lifetime = span(10 * day)
	s.ok(s.alice.renew(order))
	s.choresAt(9 * hour)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "no longer a member")
	assert.Len(t, s.lapseWarnings(), 1)

	s.both(vomstest.Behaviour{})
	s.choresAt(10 * hour)
	assert.Equal(t, production, s.lent())
}

func TestAnUnfitAnswerIsNotLent(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	forger := *s.vo
	forger.Signer = &gsi.Credential{Chain: s.vo.Signer.Chain, Key: toypki.Key()}
	s.advanceTo(8 * hour)
	for cause, b := range map[string]vomstest.Behaviour{
		"adds /optics/Role=admin": {Adds: []string{"/optics/Role=admin"}},
		"outside the VO":          {Adds: []string{"/lasers"}},
		"bad signature":           {Signer: &forger},
	} {
		s.both(b)
		s.Clock.Advance(10 * minute)
		s.DoChores()
		assert.Contains(t, s.Log(), cause)
		assert.Equal(t, s.after(12*hour), s.alice.self().ProxyExpires, cause)
		assert.Equal(t, production, s.lent(), cause)
	}
	s.both(vomstest.Behaviour{Adds: []string{"/optics/new"}})
	s.choresAt(9 * hour)
	assert.Equal(t, s.after(5*day), s.alice.self().ProxyExpires, "VOMS always lists all of her groups")
}

func TestSeveralVOsInOneProxy(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	lasers, certificate := s.found("lasers"), s.alice.Certificate.Chain[0]
	s.storeWith(5*day, lasers.Sign(certificate, 6*hour, "/lasers"), s.vo.Sign(certificate, 12*hour, production...))
	assert.Equal(t, s.after(6*hour), s.alice.self().ProxyExpires, "one of them has no server")

	server := lasers.Serve(t)
	s.useServers(s.first, server)
	s.choresAt(13 * hour)
	assert.Equal(t, append([]string{"/lasers"}, production...), s.lent())
	assert.Equal(t, [][]string{{"/lasers"}}, server.Asked())

	server.Behave(vomstest.Behaviour{Down: true})
	s.first.Behave(vomstest.Behaviour{Removed: true})
	s.choresAt(21 * hour)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender, "no longer a member")
}

func TestOneReplicaMakesEachRefresh(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	s.lent()
	s.advanceTo(13 * hour)
	var chores errgroup.Group
	for range 4 {
		chores.Go(func() error { return s.Container.DoChores(t.Context()) })
	}
	s.ok(chores.Wait())
	assert.Len(t, s.first.Asked(), 1)
	assert.Equal(t, production, s.lent())
}

func TestAPlainProxyTakesOverTheAttributes(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	s.alice.store(20 * day)
	assert.Equal(t, production, s.lent())
	assert.Empty(t, s.first.Asked())

	s.actor("Alice").store(20 * day) // attributes are for one certificate, so a new one needs new ones at once
	assert.Equal(t, production, s.lent())
	assert.Len(t, s.first.Asked(), 1)
}

func TestARenewalThatCanDoLessComesLateAndIsAnnounced(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	s.Config.VOMSes = ""
	order := startMyProxy(t, s.Bed, s.limited(s.alice).Credential).order(s.after(30 * day))
	order.Lifetime = span(day)
	s.ok(s.alice.renew(order))
	assert.Equal(t, production, s.lent())

	s.choresAt(8 * hour)
	assert.Empty(t, s.lent())
	s.choresAt(day)
	require.Len(t, s.lapseWarnings(), 1)
	assert.Contains(t, s.lapseWarnings()[0], "lacks the VOMS attributes /optics/Role=production, /optics and the right to submit jobs")
}

func TestARenewalGainsNoRole(t *testing.T) {
	t.Parallel()
	s := withVOMS(t)
	for role, refused := range map[string]bool{"/optics/Role=admin": true, "/optics/Role=production": false} {
		attributes := s.vo.Sign(s.alice.Certificate.Chain[0], 30*day, role, "/optics")
		order := startMyProxy(t, s.Bed, s.CA.Proxy(s.alice.Certificate, vomstest.Carrying(attributes))).order(s.after(30 * day))
		order.Lifetime = span(10 * day)
		s.ok(s.alice.renew(order))
		failure := s.alice.self().Renewal.LastError
		assert.Equal(t, refused, strings.Contains(failure, role+`", which you did not store`), failure)
		assert.Equal(t, production, s.lent())
	}
}

func TestTheEndOfTheCredentialInMyProxyIsAnnounced(t *testing.T) {
	t.Parallel()
	s, server := renewing(t)
	server.set(func() { server.holds = s.CA.Proxy(s.alice.Certificate, toypki.Valid(s.start, s.after(5*day))) })
	s.ok(s.alice.renew(server.order(s.after(30 * day))))
	for at := 8 * hour; at < 5*day; at += 4 * hour {
		s.choresAt(at)
		assert.Len(t, s.lapseWarnings(), min(int(at/(4*day)), 1), at)
	}
	assert.Regexp(t, `credential in MyProxy expires .* myproxy-init -s 127.0.0.1 -p \d+ -l alice -c \d+ -t 12 -n -x -Z /DC`, s.lapseWarnings()[0])
}

func TestAShareLivesNinetyDays(t *testing.T) {
	t.Parallel()
	relay := mailtest.Start(t)
	s := withVOMS(t, relay.Configure)
	server := startMyProxy(t, s.Bed, s.alice.Credential)
	order := server.order(s.after(90 * day))
	order.Lifetime = span(4 * day)
	s.ok(s.alice.renew(order))

	myProxyFailed, mailed := false, map[time.Duration]string{}
	for at := 8 * hour; at < 90*day; at += 8 * hour {
		vomsDown := at > 20*day && at <= 21*day
		s.both(vomstest.Behaviour{Down: vomsDown})
		server.set(func() {
			if server.holds = s.alice.Credential; at > 46*day && at <= 47*day {
				server.holds = nil
			}
		})
		s.choresAt(at)
		for _, mail := range relay.Take() {
			mailed[at] += mail.Subject
		}
		if at == 47*day {
			myProxyFailed = s.alice.self().Renewal.LastError != ""
		}
		switch {
		case at == 21*day:
			s.refused(s.bob.borrow(data), refusal.NoLiveLender, "VOMS attributes expired")
		case at == 86*day:
			assert.Len(t, s.lapseWarnings(), 2, "one for each outage")
		case at%day == 0:
			require.Equal(t, production, s.lent(), at)
		}
	}
	assert.Contains(t, mailed[87*day], "the renewal of your proxy is about to end")
	assert.Contains(t, mailed[21*day-8*hour], "no longer works")
	assert.Len(t, mailed, 2, "she hears of nothing that a refresh or a renewal saves")
	assert.True(t, myProxyFailed, "a renewal fell into the outage")
	assert.Len(t, s.bob.loan(data, 0).Credential.Chain, 4)
	require.Len(t, s.lapseWarnings(), 3)
	assert.Contains(t, strings.Join(s.lapseWarnings(), ""), "the renewal of your stored proxy ends")

	s.choresAt(90 * day)
	s.refused(s.bob.borrow(data), refusal.NoLiveLender)
}
