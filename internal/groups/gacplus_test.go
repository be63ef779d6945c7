package groups_test

import (
	"maps"
	"slices"
	"strings"
)

// gacPlus is the paper's GAC+ as plain sets, with time in whole hours. It shares nothing with the product, and works
// the other way about: it removes at each hour whatever has ended, where the product decides from the clock.
type gacPlus struct {
	now    int
	ga     map[[2]string]bool // user, resource
	groups map[string]*modelGroup
}

type modelGroup struct {
	owner  string
	rules  modelRules
	places map[string]*modelPlace // GrpU, with requests, invitations and bans
}

type modelRules struct {
	admission              string
	needsProxy, needsShare bool
	grace, term            int
}

type modelPlace struct {
	state            string
	manager, revoked bool
	ends, removal    int // 0 for never
	proxyEnds        int
	unapproved       bool                  // she let herself in
	shares           map[string]modelTerms // GrpAC
}

type modelTerms struct {
	until, longest int
	only           string
	unconfirmed    bool     // someone else has opened the group since
	refuses        []string // the unapproved members whom its lender never agreed to
}

// The next five functions are the model. The rest are its operations, which report whether they are allowed.

func (m *gacPlus) granted(user, what string) bool {
	return m.ga[[2]string{user, what}] ||
		slices.ContainsFunc(slices.Collect(maps.Values(m.groups)), func(g *modelGroup) bool { return len(m.lenders(g, user, what)) > 0 })
}

// lenders returns who in a group would lend the resource to the user, and until when at the latest.
func (m *gacPlus) lenders(g *modelGroup, user, what string) map[string]int {
	found := map[string]int{}
	for lender, p := range g.places {
		for shared, terms := range p.shares {
			if m.active(g, user) && m.lends(g, lender, shared, what) && (lender == user || terms.agreesTo(user)) {
				found[lender] = max(found[lender], soonest(m.now+terms.longest, terms.until, p.proxyEnds, p.ends, g.places[user].ends))
			}
		}
	}
	return found
}

func (terms modelTerms) agreesTo(user string) bool {
	return terms.only == user || terms.only == "" && !slices.Contains(terms.refuses, user)
}

func (m *gacPlus) lends(g *modelGroup, lender, shared, what string) bool {
	return strings.HasPrefix(what+"/", shared+"/") && m.ga[[2]string{lender, shared}] && m.ga[[2]string{lender, what}] &&
		g.places[lender].proxyEnds > m.now
}

func (m *gacPlus) active(g *modelGroup, user string) bool {
	p := g.place(user)
	lending := slices.ContainsFunc(slices.Collect(maps.Keys(p.shares)), func(shared string) bool {
		return m.lends(g, user, shared, shared) && p.shares[shared].only == ""
	})
	return p.state == "member" && !p.revoked && (p.proxyEnds > m.now || !g.rules.needsProxy) && (lending || !g.rules.needsShare)
}

// soonest returns the first of some ends, where 0 is never.
func soonest(ends ...int) (first int) {
	for _, end := range ends {
		if first == 0 || (end > 0 && end < first) {
			first = end
		}
	}
	return first
}

func (g *modelGroup) place(user string) *modelPlace {
	if p := g.places[user]; p != nil {
		return p
	}
	return &modelPlace{shares: map[string]modelTerms{}}
}

func (g *modelGroup) eachShare(edit func(lender string, terms *modelTerms)) {
	for lender, p := range g.places {
		for what, terms := range p.shares {
			edit(lender, &terms)
			p.shares[what] = terms
		}
	}
}

// arrive has the unconfirmed shares refuse a user whom nobody approved, and none refuse one whom somebody did.
func (g *modelGroup) arrive(user string, unapproved bool) {
	g.place(user).unapproved = unapproved
	g.eachShare(func(_ string, terms *modelTerms) {
		terms.refuses = slices.DeleteFunc(slices.Clone(terms.refuses), func(refused string) bool { return refused == user })
		if unapproved && terms.unconfirmed {
			terms.refuses = append(terms.refuses, user)
		}
	})
}

func (g *modelGroup) manages(user string) bool { return user == g.owner || g.place(user).manager }

func (g *modelGroup) mayActOn(by, user string) bool {
	return by == user || by == g.owner || g.manages(by) && !g.manages(user)
}

// tidy drops what has ended. It follows every operation and every hour.
func (m *gacPlus) tidy() {
	for _, g := range m.groups {
		for user, p := range g.places {
			maps.DeleteFunc(p.shares, func(_ string, terms modelTerms) bool { return terms.until == m.now })
			switch {
			case user == g.owner:
				p.ends, p.removal = 0, 0
			case g.rules.grace == 0 || p.state != "member" || m.active(g, user):
				p.removal = 0
			case p.removal == 0:
				p.removal = m.now + g.rules.grace
			}
			if p.ends == m.now || p.removal == m.now {
				delete(g.places, user)
			}
		}
	}
}

func (m *gacPlus) startTerm(g *modelGroup, p *modelPlace) {
	if p.state, p.ends = "member", 0; g.rules.term > 0 {
		p.ends = m.now + g.rules.term
	}
}

const pendingHours = 30 * 24

func (m *gacPlus) join(g *modelGroup, user string, proxyHours int) bool {
	p, was := *g.place(user), g.place(user).state
	if proxyHours > 0 {
		p.proxyEnds = m.now + proxyHours
	}
	switch {
	case p.state == "banned", p.state == "" && g.rules.admission == "invite", p.state != "member" && g.rules.needsProxy && p.proxyEnds <= m.now:
		return false
	case p.state == "invited" || g.rules.admission == "open":
		m.startTerm(g, &p)
	case p.state == "":
		p.state, p.ends = "requested", m.now+pendingHours
	}
	if p.revoked, g.places[user] = false, &p; p.state == "member" && was != "member" {
		g.arrive(user, was != "invited")
	}
	return true
}

func (m *gacPlus) add(g *modelGroup, by, user string) bool {
	switch p := g.place(user); {
	case !g.manages(by) || p.state == "banned":
		return false
	case p.state == "" || p.state == "invited":
		p.state, p.ends, g.places[user] = "invited", m.now+pendingHours, p
	default:
		m.startTerm(g, p)
		g.arrive(user, false)
	}
	return true
}

func (g *modelGroup) remove(by, user string, ban bool) bool {
	state := g.place(user).state
	if !g.mayActOn(by, user) || user == g.owner || ban && by == user || !ban && (state == "" || state == "banned") {
		return false
	}
	if delete(g.places, user); ban {
		g.places[user] = &modelPlace{state: "banned"}
	}
	return true
}

func (g *modelGroup) unban(by, user string) bool {
	allowed := g.manages(by) && g.place(user).state == "banned"
	if allowed {
		delete(g.places, user)
	}
	return allowed
}

func (m *gacPlus) share(g *modelGroup, user, what string, terms modelTerms) bool {
	p := g.place(user)
	allowed := p.state == "member" && p.proxyEnds > m.now && m.ga[[2]string{user, what}]
	if allowed {
		p.shares[what] = terms
	}
	return allowed
}

// amend sets the longest loan. Raising it takes all that sharing does.
func (m *gacPlus) amend(g *modelGroup, user, what string, longest int) bool {
	terms, shared := g.place(user).shares[what]
	raised := longest > terms.longest
	if terms.longest = longest; shared && !raised {
		g.places[user].shares[what] = terms
		return true
	}
	return shared && m.share(g, user, what, terms)
}

func (g *modelGroup) confirm(user string) bool {
	g.eachShare(func(lender string, terms *modelTerms) {
		if lender == user && terms.only == "" {
			terms.unconfirmed, terms.refuses = false, nil
		}
	})
	return g.place(user).state == "member"
}

func (m *gacPlus) withdraw(user string) {
	for _, g := range m.groups {
		p := g.place(user)
		p.shares, p.proxyEnds = map[string]modelTerms{}, 0
	}
}

func (g *modelGroup) unshare(by, lender, what string) bool {
	_, shared := g.place(lender).shares[what]
	allowed := shared && g.mayActOn(by, lender)
	if allowed {
		delete(g.places[lender].shares, what)
	}
	return allowed
}

func (m *gacPlus) setRules(g *modelGroup, by string, rules modelRules) bool {
	if by != g.owner {
		return false
	}
	old := g.rules
	eased := old.needsShare && !rules.needsShare || old.needsProxy && !rules.needsProxy
	opened := rules.admission == "open" && (old.admission != "open" || eased)
	var letIn []string // by the eased rules alone
	for user, p := range g.places {
		if opened = opened || eased && p.unapproved; eased && p.unapproved && !m.active(g, user) {
			letIn = append(letIn, user)
		}
	}
	g.eachShare(func(lender string, terms *modelTerms) {
		if lender == by && rules.admission == "open" && old.admission != "open" {
			terms.unconfirmed, terms.refuses = false, nil
		} else if opened && (lender != by || terms.unconfirmed) {
			terms.unconfirmed, terms.refuses = true, slices.Concat(terms.refuses, letIn)
		}
	})
	g.rules = rules
	for user, p := range g.places {
		if p.state == "requested" && rules.admission == "invite" {
			delete(g.places, user)
		} else if p.state == "member" && rules.term != old.term {
			m.startTerm(g, p)
		}
	}
	return true
}

func (m *gacPlus) handOver(g *modelGroup, by, heir string) bool {
	allowed := by == g.owner && g.place(heir).state == "member"
	if allowed {
		m.startTerm(g, g.places[by])
		g.owner, g.places[by].manager, g.places[heir].manager = heir, true, false
		g.arrive(heir, false)
	}
	return allowed
}

func (m *gacPlus) revoke(user string) {
	for _, g := range m.groups {
		p := g.place(user)
		p.revoked, p.proxyEnds = true, 0
	}
}
