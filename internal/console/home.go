package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
)

type homePage struct {
	Invitations listing[access.Summary]
	Expiring    listing[groups.Place]
	Requests    listing[groups.Place]
	Proxies     []groups.LoanView
	ProxyCount  int
	Lending     listing[groups.Lending]
	Borrowable  listing[groups.Borrowable]
	Untried     int
	Groups      listing[access.Summary]
}

func showHome(v *visit) error {
	o, err := v.groups.Overview(v.ctx(), v.Caller)
	if err != nil {
		return err
	}
	page := homePage{
		Expiring: paginate(v, "expiring", o.Expiring, commandList), Requests: paginate(v, "requests", o.Requests, shortList),
		Lending: paginate(v, "lending", o.Lending, shortList), Borrowable: paginate(v, "borrowing", o.Borrowable, commandList),
		Proxies: o.Proxies, ProxyCount: o.ProxyCount, Untried: o.Untried,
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
