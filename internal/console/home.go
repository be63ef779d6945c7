package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/notify"
)

type homePage struct {
	Invitations listing[access.Summary]
	Open        listing[access.InvitationView] // single-use ones that she has made
	Problems    listing[groups.Problem]
	NextLapse   groups.Lapse
	Mail        notify.MailStatus
	Stored      listing[groups.StoredProxy]
	Requests    listing[groups.Place]
	Proxies     []groups.LoanView
	ProxyCount  int
	Lending     listing[groups.Lending]
	Links       listing[groups.LinkView]
	Borrowable  listing[groups.Borrowable]
	Untried     int
	Groups      listing[access.Summary]
}

func showHome(v *visit) error {
	const proxiesShown = 6
	o, err := v.groups.Overview(v.ctx(), v.Caller)
	if err != nil {
		return err
	}
	page := homePage{
		Problems: paginate(v, "problems", o.Problems, commandList), Requests: paginate(v, "requests", o.Requests, shortList),
		Lending: paginate(v, "lending", o.Lending, shortList), Borrowable: paginate(v, "borrowing", o.Borrowable, commandList),
		Stored: paginate(v, "stored", o.Stored, shortList), Links: paginate(v, "links", o.Links, shortList), NextLapse: o.NextLapse,
		Open:    paginate(v, "open", o.OpenInvitations, commandList),
		Proxies: o.Proxies[:min(len(o.Proxies), proxiesShown)], ProxyCount: o.Lent.Count, Untried: o.Untried,
	}
	if page.Mail, err = v.console.Mail.Status(v.ctx(), v.Caller); err != nil {
		return err
	}
	var invitations, others []access.Summary
	for _, g := range o.Groups {
		v.names.meetGroup(g)
		if g.Self.Status == access.StatusInvited {
			invitations = append(invitations, g.Summary)
		} else {
			others = append(others, g.Summary)
		}
	}
	page.Invitations, page.Groups = paginate(v, "invitations", invitations, shortList), paginate(v, "groups", others, shortList)
	return v.render("home", "Home", page)
}
