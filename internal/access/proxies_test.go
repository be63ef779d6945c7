package access

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
)

func TestARenewalOrderIsChecked(t *testing.T) {
	until := noon.Add(30 * day)
	for name, row := range map[string]struct {
		by    Caller
		order Renewal
		want  refusal.Code
	}{
		"the shortest":            {alice, Renewal{Until: until, Lifetime: minRenewalLifetime}, allowed},
		"shorter":                 {alice, Renewal{Until: until, Lifetime: minRenewalLifetime - time.Second}, refusal.InvalidValue},
		"the longest":             {alice, Renewal{Until: until, Lifetime: 6 * hour}, allowed},
		"longer":                  {alice, Renewal{Until: until, Lifetime: 6*hour + time.Second}, refusal.OverCeiling},
		"a default that must fit": {alice, Renewal{Until: until}, allowed},
		"no end":                  {alice, Renewal{}, refusal.InvalidValue},
		"an end that has come":    {alice, Renewal{Until: noon}, refusal.InvalidValue},
		"no stored proxy":         {bob, Renewal{Until: until}, refusal.ProxyRequired},
		"no member":               {carol, Renewal{Until: until}, refusal.NotMember},
		"a limited caller":        {Caller{User: alice.User, Limited: true}, Renewal{Until: until}, refusal.NotPermitted},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.Meta.MaxDelegationLifetime = 6 * hour
			decided(t, row.want, w.Edit(w.g, row.by).SetRenewal(&row.order))
		})
	}
}

func TestRetriesDoubleUpToAnHour(t *testing.T) {
	w := newWorld(t)
	for failures, wait := range map[int]time.Duration{0: time.Minute, 1: 2 * time.Minute, 5: 32 * time.Minute, 6: hour, 1000: hour} {
		w.alice.Renewal = &Renewal{Until: noon.Add(day), NextAttempt: noon, Failures: failures}
		c := w.Edit(w.g, Caller{})
		assert.Equal(t, noon.Add(wait), c.ClaimRenewal(alice.User).NextAttempt)
		assert.Nil(t, c.ClaimRenewal(alice.User), "an attempt is claimed once")
	}
}

func TestWhatARenewedProxyLeadsTo(t *testing.T) {
	for name, row := range map[string]struct {
		held, renewed time.Duration
		replaces      bool
		next          time.Duration
		failure       string
	}{
		"it lasts longer":             {held: 4 * hour, renewed: 12 * hour, replaces: true, next: 8 * hour},
		"the held one has expired":    {held: -hour, renewed: 12 * hour, replaces: true, next: 8 * hour},
		"MyProxy gives less":          {held: hour, renewed: 3 * hour, replaces: true, next: 2 * hour},
		"the held one lasts for days": {held: 5 * day, renewed: 12 * hour, next: 5*day - 4*hour},
		"the held one is as new":      {held: 12 * hour, renewed: 12 * hour, next: 8 * hour},
		"nothing is left to renew":    {held: 40 * day, renewed: 12 * hour, next: 30 * day},
		"MyProxy is running out":      {held: 3 * hour, renewed: 3 * hour, next: time.Minute, failure: "expires at 2030-03-01 15:00 UTC"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.alice.Proxy.NotAfter = noon.Add(row.held)
			w.alice.Renewal = &Renewal{Until: noon.Add(30 * day), Lifetime: 12 * hour, NextAttempt: noon}
			w.edit(Caller{}, func(c *Change) error {
				require.True(t, c.StillOrders(alice.User, c.ClaimRenewal(alice.User)))
				renewed := &Proxy{ID: "d", Fingerprint: "second", Stored: noon, NotAfter: noon.Add(row.renewed), Certificate: alice.Certificate}
				assert.Equal(t, row.replaces, c.CompleteRenewal(alice.User, renewed))
				return nil
			})
			assert.Equal(t, row.replaces, w.alice.Proxy.Fingerprint == "second")
			assert.Equal(t, noon.Add(row.next), w.alice.Renewal.NextAttempt)
			assert.Equal(t, row.failure == "", w.alice.Renewal.LastError == "")
			assert.Contains(t, w.alice.Renewal.LastError, row.failure)
		})
	}
}

func TestExpiryIsAnnouncedUnlessRenewalIsInHand(t *testing.T) {
	for name, row := range map[string]struct {
		renewal *Renewal
		want    []Action
	}{
		"no renewal":           {nil, []Action{ActionProxyExpiring}},
		"one that works":       {&Renewal{Until: noon.Add(30 * day)}, nil},
		"one that fails":       {&Renewal{Until: noon.Add(30 * day), LastError: "refused"}, []Action{ActionProxyExpiring}},
		"one that ends sooner": {&Renewal{Until: noon.Add(5 * day)}, []Action{ActionProxyExpiring}},
	} {
		w := newWorld(t)
		w.alice.Renewal = row.renewal
		w.pass(4 * day)
		assert.Equal(t, row.want, w.sweep(), name)
		assert.Empty(t, w.sweep(), name)
	}
}
