package console

import (
	"errors"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A hit is a group that a search found, with some of the resources that it was found by.
type hit struct {
	groups.Profile
	Resources []resource.URL
}

func showGroups(v *visit) error {
	const resourcesShown = 3
	found, next, err := v.groups.Browse(v.ctx(), v.Caller, v.Query("q"), v.Query("mine") != "", v.askedPage())
	if err != nil {
		return err
	}
	page, wanted := listing[hit]{pager: v.tokenPager(next, "First page", "Next")}, newSearch(v.Query("q"))
	for _, g := range found {
		v.names.meetGroup(g.View)
		row := hit{Profile: g}
		for _, share := range g.Shares {
			if wanted.text != "" && len(row.Resources) < resourcesShown && wanted.findsResource(share.Resource) &&
				!slices.Contains(row.Resources, share.Resource) {
				row.Resources = append(row.Resources, share.Resource)
			}
		}
		page.Rows = append(page.Rows, row)
	}
	return v.render("groups", "Groups", page)
}

type groupPage struct {
	groups.Profile
	Can            groups.Powers
	JoinNeedsProxy bool
	Searchable     bool
	Requests       listing[groups.Place]
	Roster         listing[access.MemberView]
	Offered        listing[access.ShareView]
	Pictures       []picture // the same one, for wide and for narrow screens
}

// Inside reports whether the viewer has joined.
func (p groupPage) Inside() bool {
	return p.Self != nil && (p.Self.Status == access.StatusActive || p.Self.Status == access.StatusSuspended)
}

// MayEnter reports whether the next step, if any, is the viewer's to take.
func (p groupPage) MayEnter() bool { return p.Self == nil || p.Self.Status == access.StatusInvited }

// Confirming reports whether a share of the viewer's waits for her confirmation.
func (p groupPage) Confirming() bool {
	return p.Self != nil && slices.ContainsFunc(p.Shares, func(s access.ShareView) bool { return s.Lender == p.Self.User && s.AwaitsConfirmation() })
}

// ActsOn reports whether the viewer could take away another member's shares.
func (p groupPage) ActsOn(user gsi.DN) bool { return p.Can.ActOn[placeOf(p.View, user).Role] }

func showGroup(v *visit) error {
	id, err := v.groupID()
	if err != nil {
		return err
	}
	g, can, err := v.groups.Profile(v.ctx(), v.Caller, id)
	if err != nil {
		return err
	}
	v.names.meetGroup(g.View)
	wanted := newSearch(v.Query("q"))
	wanted.nameOf = v.names.of
	shares := slices.DeleteFunc(slices.Clone(g.Shares), func(share access.ShareView) bool { return !wanted.findsShare(share) })
	lenders := map[gsi.DN]bool{}
	for _, share := range shares {
		lenders[share.Lender] = true
	}
	var requests []groups.Place
	var roster []access.MemberView
	for _, m := range g.Members {
		switch {
		case m.Status == access.StatusRequested && can.Admit:
			requests = append(requests, groups.Place{Group: g.Charter, MemberView: m})
		case lenders[m.User] || wanted.findsMember(m):
			roster = append(roster, m)
		}
	}
	slices.SortStableFunc(roster, func(a, b access.MemberView) int { return memberRank(a) - memberRank(b) })
	page := groupPage{
		Profile: g, Can: can, JoinNeedsProxy: errors.Is(can.JoinProblem, refusal.ProxyRequired),
		Searchable: wanted.text != "" || len(g.Members) > shortList || len(g.Shares) > shortList,
		Requests:   paginate(v, "requests", requests, shortList),
		Roster:     paginate(v, "members", roster, shortList),
		Offered:    paginate(v, "shares", shares, shortList),
	}
	if len(shares) > 0 {
		page.Pictures = []picture{v.traceFlows(g, shares, wide).draw(), v.traceFlows(g, shares, narrow).draw()}
	}
	return v.render("group", string(g.Name), page)
}

// memberRank puts first those who run a group, and then those whose place needs a look.
func memberRank(m access.MemberView) int {
	return slices.Index([]bool{m.Role == access.RoleOwner, m.Role == access.RoleManager, m.Status != access.StatusActive, true}, true)
}

// A search narrows a page to what mentions some text. The empty one finds everything.
type search struct {
	text   string       // in lower case
	url    resource.URL // if the text is one
	nameOf func(gsi.DN) string
}

func newSearch(text string) search {
	url, _ := resource.Parse(text) // most searches are no URL
	return search{strings.ToLower(text), url, gsi.DN.CommonName}
}

func (s search) finds(texts ...string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), s.text) })
}

func (s search) findsUser(user gsi.DN) bool {
	return s.finds(user.String()) || s.finds(s.nameOf(user))
}

func (s search) findsResource(what resource.URL) bool {
	return s.finds(what.String()) || what.Covers(s.url) || s.url.Covers(what)
}

func (s search) findsMember(m access.MemberView) bool {
	return s.text == string(m.Status) || s.text == string(m.Role) || s.findsUser(m.User)
}

func (s search) findsShare(share access.ShareView) bool {
	return s.findsResource(share.Resource) || s.findsUser(share.Lender) || slices.ContainsFunc(share.Terms.Borrowers, s.findsUser)
}
