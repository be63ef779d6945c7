package access

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const (
	hour = time.Hour
	day  = 24 * hour
)

var (
	noon = time.Date(2030, time.March, 1, 12, 0, 0, 0, time.UTC)

	alice, bob, carol, dave, admin = person("Alice"), person("Bob"), person("Carol"), person("Dave"), person("Admin")

	data    = resource.MustParse("https://se.example/data")
	run1    = resource.MustParse("https://se.example/data/run1")
	run2    = resource.MustParse("https://se.example/data/run2")
	scratch = resource.MustParse("https://se.example/scratch")

	allowed refusal.Code // the zero code, for a row that is not refused
)

func person(name string) Caller {
	return Caller{User: gsi.MustParseDN("/O=Lab/CN=" + name), Certificate: gsi.CertificateID{Issuer: gsi.MustParseDN("/O=Lab/CN=CA"), Serial: name}}
}

// world is a group that Alice owns and shares data in, and Bob has joined. It is noon.
type world struct {
	Rules
	t          *testing.T
	g          *Group
	alice, bob *Member
	revoked    map[gsi.CertificateID]bool
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, revoked: map[gsi.CertificateID]bool{}}
	w.Rules = Rules{
		Meta: &MetaPolicy{Administrators: []gsi.DN{admin.User}}, Now: noon, Revoked: func(id gsi.CertificateID) bool { return w.revoked[id] },
	}
	w.g = &Group{
		Charter: Charter{
			ID: "1", Name: "optics", Owner: alice.User, Creator: alice.User, Created: noon,
			Policy: Policy{Admission: AdmissionOpen, OnViolation: SanctionSuspend},
		},
		Members: map[gsi.DN]*Member{},
	}
	w.alice, w.bob = w.put(alice, StateJoined), w.put(bob, StateJoined)
	lend(w.alice, data)
	return w
}

// put gives a user a place, junior to all before it.
func (w *world) put(who Caller, state State) *Member {
	m := &Member{User: who.User, State: state, Certificate: who.Certificate, Since: noon.Add(time.Duration(len(w.g.Members)-10) * time.Minute)}
	w.g.Members[who.User] = m
	return m
}

// lend gives a member a proxy for five days, and shares on the default terms.
func lend(m *Member, resources ...resource.URL) {
	m.Proxy = &Proxy{ID: "d", Fingerprint: "first", Stored: noon, NotAfter: noon.Add(5 * day), Certificate: m.Certificate}
	for _, what := range resources {
		m.Shares = append(m.Shares, Share{Resource: what, Since: m.Since, Terms: Terms{MaxLifetime: DefaultTermsLifetime}})
	}
}

// grant installs a site model that lists data, run1 and scratch, and gives Alice and Bob some of them.
func (w *world) grant(accounts ...string) {
	disk := func(name string) []PhysicalResource { return []PhysicalResource{{"SE", name}} }
	w.Sites = NewSiteModel(
		[]Site{{"SE", staticUsers{alice.User: accounts, bob.User: accounts}, map[string][]string{"d": {"data"}, "r": {"run1"}, "s": {"scratch"}}}},
		[]SiteResource{{data, disk("d")}, {run1, disk("r")}, {scratch, disk("s")}})
}

func (w *world) when(source string) condition.Condition {
	c, err := condition.Compile(condition.Resource, source)
	require.NoError(w.t, err)
	return c
}

// edit commits a change that must be allowed, and returns its actions.
func (w *world) edit(by Caller, edit func(*Change) error) (actions []Action) {
	w.t.Helper()
	c := w.Edit(w.g, by)
	require.NoError(w.t, edit(c))
	c.Settle()
	w.g, w.alice, w.bob = c.Group, c.Group.Members[alice.User], c.Group.Members[bob.User]
	for _, e := range c.Events {
		actions = append(actions, e.Action)
	}
	return actions
}

func (w *world) sweep() []Action { return w.edit(Caller{}, func(*Change) error { return nil }) }

func (w *world) pass(d time.Duration) { w.Now = w.Now.Add(d) }

func decided(t *testing.T, want refusal.Code, err error) {
	t.Helper()
	if want == allowed {
		require.NoError(t, err)
		return
	}
	require.ErrorIs(t, err, want)
}

type staticUsers map[gsi.DN][]string

func (s staticUsers) Accounts(user gsi.DN) []string { return s[user] }
