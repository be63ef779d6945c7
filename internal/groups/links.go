package groups

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// An Inspector looks at a resource within a share under the lender's proxy. It returns a refusal when the resource is
// not there, or leads out of the share.
type Inspector func(ctx context.Context, lender *gsi.Credential, share, what resource.URL) (directory bool, err error)

// LinkView is a link that has not ended. Its Ends takes its share and its lender's membership into account.
type LinkView struct {
	access.Link
	In      access.Charter
	Problem string // why it serves nothing now, as when the stored proxy has expired
}

// CreateLink makes a link within one of the caller's gateway shares, in the named group or else in any. It returns
// the link's key, which cannot be had again.
func (s *Service) CreateLink(ctx context.Context, caller access.Caller, in access.GroupID,
	order access.LinkOrder,
) (view LinkView, key access.LinkKey, err error) {
	key = access.LinkKey(strings.ToLower(rand.Text()[:access.LinkIDLength]) + "-" + rand.Text())
	attempt := access.Event{Action: access.ActionLinkCreate, Group: in, User: caller.User, Resource: order.Resource}
	// The storage is called outside any transaction, and only for a link that would otherwise be made.
	var link access.Link
	var lender *gsi.Credential
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		var g *access.Group
		if link, g, err = planLink(tx, rules, caller, key.ID(), in, order); err == nil {
			lender, err = s.Vault.Open(tx, caller.User, g.Members[caller.User].Proxy, rules.Now)
		}
		if _, refused := refusal.From(err); refused && g != nil {
			return refusal.ProxyRequired.Errorf("your stored proxy in %s is no longer accepted: %v", g.Name, err)
		}
		return err
	})
	var directory bool
	if err == nil {
		directory, err = s.Inspect(ctx, lender, link.Share, link.Resource)
	}
	if err != nil {
		return view, "", s.audit(ctx, caller, &attempt, err)
	}
	err = s.write(ctx, caller, &attempt, func(tx *store.Tx, rules access.Rules) error {
		link, g, err := planLink(tx, rules, caller, key.ID(), link.Group, order)
		if err != nil {
			return err
		}
		link.Directory = directory
		if err := tx.AddLink(link, key.Digest()); err != nil {
			return err
		}
		view = viewLink(s.withTrustChecks(tx, rules), g, link)
		event := link.Event(access.ActionLinkCreate, g.Name, "whoever has it can read, until "+access.Stamp(link.Ends))
		event.Actor, event.From = caller.User, caller.From
		return s.record(tx, rules, g, event)
	})
	if err != nil {
		return LinkView{}, "", err
	}
	return view, key, nil
}

// planLink returns the link that an order would make, and its group.
func planLink(tx *store.Tx, rules access.Rules, caller access.Caller, id access.LinkID, in access.GroupID,
	order access.LinkOrder,
) (link access.Link, g *access.Group, err error) {
	held, err := linksOf(tx, rules, caller.User)
	if err := cmp.Or(err, rules.MayLink(caller, order, len(held))); err != nil {
		return link, nil, err
	}
	ids := []access.GroupID{in}
	if in == "" {
		ids, err = tx.GroupIDs(store.GroupQuery{Member: caller.User})
	} else {
		_, err = Visible(tx, rules, in, caller.User)
	}
	if err != nil {
		return link, nil, err
	}
	var groups []*access.Group
	if err := eachSeen(tx, rules, ids, caller.User, func(g *access.Group) error {
		groups = append(groups, g)
		return nil
	}); err != nil {
		return link, nil, err
	}
	if link, err = rules.NewLink(id, caller, order, groups); err != nil {
		return link, nil, err
	}
	g, err = tx.Group(link.Group)
	return link, g, err
}

// Links returns the caller's links, newest first.
func (s *Service) Links(ctx context.Context, caller access.Caller) (links []LinkView, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		links, err = linksOf(tx, rules, caller.User)
		return err
	})
	return links, err
}

func linksOf(tx *store.Tx, rules access.Rules, lender gsi.DN) (views []LinkView, err error) {
	links, err := tx.LinksOf(lender)
	if err != nil {
		return nil, err
	}
	for _, link := range links {
		g, err := Stored(tx, link.Group)
		if err != nil {
			return nil, err
		}
		if rules.LinkProblem(g, link) == nil {
			views = append(views, viewLink(rules, g, link))
		}
	}
	return views, nil
}

func viewLink(rules access.Rules, g *access.Group, link access.Link) LinkView {
	view := LinkView{Link: link, In: g.Charter}
	view.Ends = rules.LinkEnds(g, link)
	if _, err := rules.LinkOffer(g, link, link.Resource, 0); err != nil {
		view.Problem = err.Error()
	} else if share := rules.ViewShare(g, link.Lender, link.Share); share != nil {
		view.Problem = share.Problem
	}
	return view
}

// RevokeLink ends a link for good, and returns it as it was.
func (s *Service) RevokeLink(ctx context.Context, caller access.Caller, id access.LinkID) (view LinkView, err error) {
	unknown := refusal.UnknownLink.Errorf("there is no such link, or none of yours; list yours with: gridshare link list")
	if !id.Valid() {
		return view, unknown
	}
	err = s.write(ctx, caller, &access.Event{Action: access.ActionLinkEnd}, func(tx *store.Tx, rules access.Rules) error {
		link, g, err := linkAndGroup(tx, rules, id)
		switch {
		case errors.Is(err, refusal.UnknownLink), err == nil && link.Lender != caller.User && !rules.Oversees(g, caller.User):
			return unknown
		case err != nil:
			return err
		}
		if err := rules.MayRevokeLink(g, link, caller); err != nil {
			return err
		}
		if err := tx.DeleteLink(id); err != nil {
			return err
		}
		view = LinkView{Link: link, In: g.Charter}
		view.Ends = rules.Now
		event := link.Event(access.ActionLinkEnd, g.Name, "revoked")
		event.Actor, event.From = caller.User, caller.From
		return s.record(tx, rules, g, event)
	})
	return view, err
}

// linkAndGroup returns a link that has not ended.
func linkAndGroup(tx *store.Tx, rules access.Rules, id access.LinkID) (access.Link, *access.Group, error) {
	link, err := tx.Link(id)
	if errors.Is(err, store.ErrNotFound) {
		return link, nil, access.NoSuchLink()
	} else if err != nil {
		return link, nil, err
	}
	g, err := Stored(tx, link.Group)
	if err == nil && rules.LinkProblem(g, link) != nil {
		err = access.NoSuchLink()
	}
	return link, g, err
}

// linkOffer decides a request that came by a link.
func (r GatewayRequest) linkOffer(tx *store.Tx, rules access.Rules) (*access.Group, access.Offer, error) {
	link, g, err := linkAndGroup(tx, rules, r.Link.ID)
	switch {
	case err != nil:
		return nil, access.Offer{}, err
	case r.Write:
		return nil, access.Offer{}, refusal.MethodNotAllowed.Errorf("a link is read-only")
	}
	offer, err := rules.LinkOffer(g, link, r.Target.Resource, maxGatewayRequest)
	return g, offer, cmp.Or(err, r.checkDecidable(rules, g))
}

// endGroundlessLinks deletes the links that a change finds or leaves without grounds, so that they stay dead when a
// share or a member comes back. It also writes down a ceiling that has been lowered.
func endGroundlessLinks(tx *store.Tx, before *access.Group, c *access.Change) (events []access.Event, err error) {
	links, err := tx.LinksIn(before.ID)
	if err != nil {
		return nil, err
	}
	after := c.Group
	if c.Ended {
		after = nil
	}
	for _, link := range links {
		if why := cmp.Or(c.LinkProblem(before, link), c.LinkProblem(after, link)); why != nil {
			events, err = append(events, link.Event(access.ActionLinkEnd, before.Name, why.Error())), tx.DeleteLink(link.ID)
		} else if ends := c.LinkCeiling(link); ends.Before(link.Ends) {
			err = tx.SetLinkEnd(link.ID, ends)
		}
		if err != nil {
			return nil, err
		}
	}
	return events, nil
}

// SettleLinks writes down what the clock and the meta policy have done to links. No decision waits for it. The server
// calls it as it starts, so that links which a configuration has ended do not come back with the next one.
func (s *Service) SettleLinks(ctx context.Context) error {
	var unsettled []access.GroupID
	err := s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		links, err := tx.AllLinks()
		for _, link := range links {
			// A group that cannot be read is left for settle to report.
			if g, err := Stored(tx, link.Group); err != nil || rules.LinkProblem(g, link) != nil || rules.LinkCeiling(link).Before(link.Ends) {
				unsettled = append(unsettled, link.Group)
			}
		}
		return err
	})
	return errors.Join(err, s.settle(ctx, unsettled))
}
