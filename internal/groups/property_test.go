package groups_test

import (
	"flag"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TestTheServicesAgreeWithGACPlus runs random operations through the container and through gacPlus. The seed is fixed.
// To search further:
//
//	go test ./internal/groups -run GACPlus -rapid.seed=0 -rapid.checks=100
func TestTheServicesAgreeWithGACPlus(t *testing.T) {
	t.Parallel()
	seen := map[string]int{}
	rapid.Check(t, func(rt *rapid.T) {
		r := startRun(t, rt, seen)
		defer r.bed.Stop()
		steps := map[string]func(){
			"wait": r.wait, "chores": r.bed.DoChores, "edit sites": r.editSites, "revoke": r.revoke,
			"join": r.join, "store": r.store, "add": r.add, "remove": r.remove, "unban": r.unban, "hand over": r.handOver,
			"share": r.share, "unshare": r.unshare, "set policy": r.setPolicy, "delete": r.replaceGroup,
			"amend": r.amend, "confirm": r.confirm, "withdraw": r.withdraw, "open": r.openToAStranger,
		}
		// What builds access up is drawn more often than what takes it down, or there would soon be none to check.
		menu := slices.Concat(slices.Sorted(maps.Keys(steps)),
			slices.Repeat([]string{"wait", "share"}, 5), []string{"join", "unshare", "store", "set policy", "edit sites", "chores", "open"})
		backup := path.Join(t.TempDir(), "backup")
		for i := range stepsInARun {
			if i == stepsBeforeBackup {
				_, err := r.db.WriteBackup(t.Context(), backup, r.bed.Clock.Now(), (*store.Tx).Ping)
				require.NoError(rt, err)
			}
			steps[pick(r, "step", menu...)]()
			r.compare()
			if i%3 == 0 { // every step would slow the test
				require.NoError(rt, r.db.CheckSupersedes(t.Context(), backup), "ordinary work must never look like a loss")
			}
		}
	})
	t.Log(seen)
}

// stepsInARun is fixed, where rapid's Repeat would vary it widely, so that every seed takes about as long.
const stepsInARun = 55

// stepsBeforeBackup lets a run build up something for its backup to hold.
const stepsBeforeBackup = 15

func TestMain(m *testing.M) {
	for name, value := range map[string]string{"seed": "1", "checks": "8", "nofailfile": "true"} {
		if _, chosen := os.LookupEnv("RAPID_" + strings.ToUpper(name)); !chosen {
			if err := flag.Set("rapid."+name, value); err != nil {
				panic(err)
			}
		}
	}
	m.Run() // which reads the command line over these
}

var (
	userNames  = []string{"Alice", "Bob", "Carol"}
	groupNames = []string{"optics", "lasers"}
	paths      = []string{"data", "scratch", "data/archive"}
	rulebooks  = []modelRules{
		{admission: "open"}, {admission: "open", needsProxy: true, grace: 3}, {admission: "open", needsShare: true},
		{admission: "open", term: 6}, {admission: "approval", needsProxy: true}, {admission: "approval", term: 9}, {admission: "invite"},
	}
)

func urlOf(path string) resource.URL { return resource.MustParse("gsiftp://se.example/" + path) }

func hours(n int) time.Duration { return time.Duration(n) * hour }

func (rules modelRules) policy() stubs.GroupPolicy {
	policy := stubs.GroupPolicy{
		Admission: stubs.Admission(rules.admission), Unlisted: rules.admission == "invite", RequireProxy: rules.needsProxy,
		MembershipLifetime: span(hours(rules.term)),
	}
	if rules.needsShare {
		policy.MinShares = 1
	}
	if rules.grace > 0 {
		policy.OnViolation, policy.GracePeriod = stubs.SanctionRemove, span(hours(rules.grace))
	}
	return policy
}

// run is one sequence of operations.
type run struct {
	t         *testing.T
	rt        *rapid.T
	model     gacPlus
	bed       *testbed.Bed
	db        *store.DB
	site      site
	users     map[string]*testbed.User
	addresses map[string]stubs.URI
	lent      map[question]bool // the model's answers at the step before
	seen      map[string]int
}

func startRun(t *testing.T, rt *rapid.T, seen map[string]int) *run {
	r := &run{
		t: t, rt: rt, site: newSite(t, nil), users: map[string]*testbed.User{}, addresses: map[string]stubs.URI{}, seen: seen,
		lent:  map[question]bool{},
		model: gacPlus{now: 1, ga: map[[2]string]bool{}, groups: map[string]*modelGroup{}},
	}
	r.bed = testbed.New(t, r.site.install)
	r.db = r.bed.DB()
	for _, user := range userNames {
		r.users[user] = r.bed.User(user)
	}
	for _, pair := range [][2]string{{"Alice", "data"}, {"Alice", "data/archive"}, {"Bob", "scratch"}, {"Carol", "data"}} {
		r.model.ga[pair] = true
	}
	r.writeSites()
	for _, name := range groupNames {
		r.create(name)
	}
	return r
}

// pick gives each value about the same chance. rapid.SampledFrom would favour the first few.
func pick[T any](r *run, label string, from ...T) T {
	return rapid.Custom(func(rt *rapid.T) T {
		var n int
		for range 8 {
			if n *= 2; rapid.Bool().Draw(rt, "bit") {
				n++
			}
		}
		return from[n*len(from)/256]
	}).Draw(r.rt, label)
}

// prefer mostly picks a value that makes sense, so that runs get somewhere, and sometimes any, so that they are refused.
func (r *run) prefer(label string, all []string, sensible func(string) bool) string {
	good := slices.DeleteFunc(slices.Clone(all), func(value string) bool { return !sensible(value) })
	return pick(r, label, slices.Concat(slices.Repeat(good, 8), all)...)
}

func (r *run) group() (string, *modelGroup) {
	name := pick(r, "group", "optics", "optics", "optics", "lasers")
	return name, r.model.groups[name]
}

func (r *run) as(user, group string) actor { return actor{r.users[user], r.t, r.addresses[group]} }

func (r *run) other(than string) string {
	return pick(r, "other", slices.DeleteFunc(slices.Clone(userNames), func(user string) bool { return user == than })...)
}

func (r *run) create(name string) {
	owner, rules := pick(r, "owner", userNames...), pick(r, "rules", rulebooks...)
	r.addresses[name] = r.users[owner].Create(stubs.GroupName(name), rules.policy())
	g := &modelGroup{owner: owner, rules: rules, places: map[string]*modelPlace{owner: {state: "member", shares: map[string]modelTerms{}}}}
	r.model.groups[name] = g
	for _, user := range userNames {
		if user != owner {
			r.expect("add", r.model.add(g, owner, user), func() error { return r.as(owner, name).add(r.as(user, name)) })
			r.enter(name, user, pick(r, "proxy", 0, 0, 4))
		}
	}
	r.shareIn(name, g)
}

func (r *run) replaceGroup() {
	name := pick(r, "group", groupNames...)
	by := pick(r, "by", userNames...)
	allowed := by == r.model.groups[name].owner
	if r.expect("delete", allowed, r.as(by, name).deleteGroup); allowed {
		r.expect("join", false, r.as(by, name).join)
		r.create(name)
	}
}

func (r *run) join() {
	name, g := r.group()
	r.enter(name, r.prefer("user", userNames, func(user string) bool { return !r.model.active(g, user) }), 0)
}

func (r *run) store() {
	name, g := r.group()
	r.enter(name, r.prefer("user", userNames, func(user string) bool { return !r.model.active(g, user) }), pick(r, "proxy", 2, 5, 12))
}

func (r *run) enter(name, user string, proxyHours int) {
	var delegation stubs.DelegationID
	if proxyHours > 0 {
		delegation = r.users[user].Delegate(hours(proxyHours))
	}
	r.expect("join", r.model.join(r.model.groups[name], user, proxyHours), func() error { return r.as(user, name).joinWith(delegation) })
}

func (r *run) add() {
	name, g := r.group()
	by := r.prefer("by", userNames, g.manages)
	user := r.other(by)
	r.expect("add", r.model.add(g, by, user), func() error { return r.as(by, name).add(r.as(user, name)) })
}

func (r *run) remove() {
	name, g := r.group()
	by, user, ban := pick(r, "by", userNames...), pick(r, "user", userNames...), pick(r, "ban", false, false, true)
	call := actor.remove
	if ban {
		call = actor.ban
	}
	r.expect("remove", g.remove(by, user, ban), func() error { return call(r.as(by, name), r.as(user, name)) })
}

func (r *run) unban() {
	name, g := r.group()
	by, user := r.prefer("by", userNames, g.manages), r.prefer("user", userNames, func(user string) bool { return g.place(user).state == "banned" })
	r.expect("unban", g.unban(by, user), func() error { return r.as(by, name).unban(r.as(user, name)) })
}

func (r *run) handOver() {
	name, g := r.group()
	by := r.prefer("by", userNames, g.manages)
	heir := r.other(by)
	r.expect("hand over", r.model.handOver(g, by, heir), func() error { return r.as(by, name).appoint(r.as(heir, name), stubs.RoleOwner) })
}

func (r *run) share() { r.shareIn(r.group()) }

func (r *run) shareIn(name string, g *modelGroup) {
	user := r.prefer("user", userNames, func(user string) bool { return g.place(user).state == "member" })
	what := r.prefer("resource", paths, func(path string) bool { return r.model.ga[[2]string{user, path}] })
	if g.place(user).proxyEnds <= r.model.now && pick(r, "delegates", true, true, true, false) {
		r.enter(name, user, pick(r, "proxy", 24, 8, 3))
	}
	want := modelTerms{longest: pick(r, "longest", 12, 2), only: pick(r, "only", "", "", "", "Alice", "Bob")}
	terms := stubs.Terms{MaxLifetime: span(hours(want.longest))}
	if lasts := pick(r, "lasts", 0, 0, 4); lasts > 0 {
		want.until, terms.Until = r.model.now+lasts, r.bed.Clock.Now().Add(hours(lasts))
	}
	if want.only != "" {
		terms.Borrowers = []gsi.DN{toypki.UserDN(want.only)}
	}
	r.expect("share", r.model.share(g, user, what, want), func() error { return r.as(user, name).share(urlOf(what), terms) })
}

func (r *run) unshare() {
	name, g := r.group()
	lender := r.prefer("lender", userNames, func(user string) bool { return len(g.place(user).shares) > 0 })
	by := pick(r, "by", lender, lender, r.other(lender))
	what := r.prefer("resource", paths, func(path string) bool { return g.place(lender).shares[path].longest > 0 })
	r.expect("unshare", g.unshare(by, lender, what), func() error { return r.as(by, name).unshare(r.as(lender, name), urlOf(what)) })
}

func (r *run) amend() {
	name, g := r.group()
	lender := r.prefer("lender", userNames, func(user string) bool { return len(g.place(user).shares) > 0 })
	what := r.prefer("resource", paths, func(path string) bool { return g.place(lender).shares[path].longest > 0 })
	longest := pick(r, "longest", 1, 12)
	r.expect("amend", r.model.amend(g, lender, what, longest), func() error {
		return r.as(lender, name).amend(urlOf(what), stubs.Terms{MaxLifetime: span(hours(longest))}, stubs.TermMaxLifetime)
	})
}

func (r *run) confirm() {
	name, g := r.group()
	user := pick(r, "user", userNames...)
	r.expect("confirm", g.confirm(user), func() error { return r.as(user, name).confirm(resource.URL{}) })
}

// withdraw also checks that nothing is left that could act in her name.
func (r *run) withdraw() {
	name := pick(r, "user", userNames...)
	user := r.as(name, "optics")
	r.model.withdraw(name)
	r.expect("withdraw", true, func() error { return errorOf(user.withdraw(user, false)) })
	tables, _ := r.dump()
	for _, row := range slices.Concat(tables["delegations"], tables["pending_keys"], tables["shares"]) {
		require.NotRegexp(r.rt, "(owner|lender)="+regexp.QuoteMeta(user.DN.String()), row)
	}
	for _, loan := range user.ledger(stubs.ListLoans{OutstandingOnly: true}) {
		if loan.Lender == user.DN || loan.Borrower == user.DN {
			require.Equal(r.rt, stubs.LoanStatusRevoked, loan.Status)
		}
	}
}

// openToAStranger is the run of steps that consent is about, which chance alone seldom gives.
func (r *run) openToAStranger() {
	name, g := r.group()
	stranger, owner := r.other(g.owner), r.as(g.owner, name)
	r.expect("remove", g.remove(g.owner, stranger, false), func() error { return owner.remove(r.as(stranger, name)) })
	r.shareIn(name, g)
	for _, rules := range []modelRules{{admission: "approval"}, {admission: "open"}} {
		r.expect("set policy", r.model.setRules(g, g.owner, rules), func() error { return owner.setPolicy(rules.policy()) })
	}
	r.enter(name, stranger, 0)
}

func (r *run) setPolicy() {
	name, g := r.group()
	by, rules := r.prefer("by", userNames, g.manages), pick(r, "rules", rulebooks...)
	r.expect("set policy", r.model.setRules(g, by, rules), func() error { return r.as(by, name).setPolicy(rules.policy()) })
}

func (r *run) wait() {
	for range pick(r, "hours", 1, 2, 3) {
		r.bed.Clock.Advance(hour)
		r.model.now++
		r.model.tidy()
	}
}

func (r *run) editSites() {
	pair := [2]string{pick(r, "user", userNames...), pick(r, "resource", paths...)}
	r.model.ga[pair] = !r.model.ga[pair]
	r.writeSites()
}

func (r *run) writeSites() {
	accounts := map[string]string{}
	for pair, granted := range r.model.ga {
		if granted {
			accounts[pair[0]] = strings.TrimPrefix(accounts[pair[0]]+","+path.Base(pair[1]), ",")
		}
	}
	r.site.mapUsers(accounts)
}

// revoke puts a user's certificate on the CRL. She goes on with a new one.
func (r *run) revoke() {
	user := pick(r, "user", userNames...)
	require.NoError(r.rt, r.bed.CA.Revoke(r.users[user].Certificate))
	require.ErrorContains(r.rt, r.as(user, "optics").join(), "revoked")
	r.users[user] = r.bed.User(user)
	r.model.revoke(user)
	r.model.tidy()
	// A CRL does not say when the server could first have read it, so a grace period starts when the chores do.
	for _, g := range r.model.groups {
		if g.rules.grace > 0 {
			r.bed.DoChores()
		}
	}
}
