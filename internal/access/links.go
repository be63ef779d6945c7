package access

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Limits on links that no policy raises.
const (
	MaxLinksPerUser   = 100
	MaxLinkLabelBytes = 100
)

// The actions of links in the audit log.
const (
	ActionLinkCreate Action = "link.create"
	ActionLinkEnd    Action = "link.end"
)

// UseLink is the use in the ledger of a read through the gateway by whoever holds a link. The name is stored.
const UseLink Use = "gateway-link"

// LinkID names a link in lists and logs. It is no secret.
type LinkID string

// LinkIDLength is the number of characters in a LinkID.
const LinkIDLength = 10

var linkID = regexp.MustCompile(fmt.Sprintf(`^[a-z2-7]{%d}$`, LinkIDLength))

// Valid reports whether the ID has the form of one. Other text may be a secret, and must not be repeated.
func (id LinkID) Valid() bool { return linkID.MatchString(string(id)) }

// A LinkKey is the secret part of a link's address: its ID, a dash, and random text. It is never stored or logged.
type LinkKey string

// ID returns the part that is no secret.
func (k LinkKey) ID() LinkID {
	id, _, _ := strings.Cut(string(k), "-")
	return LinkID(id)
}

// Digest returns what is stored in place of the key.
func (k LinkKey) Digest() string {
	sum := sha256.Sum256([]byte("link:" + k))
	return hex.EncodeToString(sum[:])
}

// A Link lets whoever has its key read one file or directory within a gateway share.
type Link struct {
	ID          LinkID
	Group       GroupID
	Lender      gsi.DN
	Certificate gsi.CertificateID // the one she made it with
	// Holder stands for its users in the ledger and the logs: the lender's DN with the CN "link ID" added.
	Holder    gsi.DN
	Share     resource.URL
	Resource  resource.URL
	Directory bool // when it was made. A link to a file never serves a directory.
	Label     string
	Created   time.Time
	Ends      time.Time
}

// LinkOrder is what a lender asks of a new link.
type LinkOrder struct {
	Resource resource.URL
	Until    time.Time
	Label    string
}

// NoSuchLink is the one answer for a link that has ended and for one that never was.
func NoSuchLink() error {
	return refusal.UnknownLink.Errorf("this link has ended, or its address is incomplete; ask whoever gave it to you for a new one")
}

// MayLink refuses an order that no share could fill. The caller has so many links already.
func (r Rules) MayLink(caller Caller, order LinkOrder, links int) error {
	invalid := refusal.InvalidValue.Errorf
	switch ceiling := r.Meta.MaxLinkLifetime; {
	case !r.Meta.AllowLinks:
		return refusal.NotPermitted.Errorf("this service allows no links; its administrator can set allow_links in the meta policy")
	case order.Resource.IsZero() || order.Until.IsZero():
		return invalid("a link needs the URL of a resource, and an end")
	case r.over(order.Until.Truncate(time.Second)):
		return invalid("the link's end, %s, has passed", Stamp(order.Until))
	case order.Until.After(r.Now.Add(ceiling + clockSkew)):
		return refusal.OverCeiling.Errorf("a link lasts %s at most on this service (max_link_lifetime); choose an earlier end",
			duration.Format(ceiling))
	case len(order.Label) > MaxLinkLabelBytes || strings.ContainsFunc(order.Label, func(c rune) bool { return !unicode.IsGraphic(c) }):
		return invalid("a link's label is one line of at most %d bytes", MaxLinkLabelBytes)
	case links >= MaxLinksPerUser:
		return refusal.QuotaExceeded.Errorf("you have the limit of %d links; end one with: gridshare link revoke ID", MaxLinksPerUser)
	}
	return r.Meta.MayGrant(caller, "make a link")
}

// NewLink returns a link that rests on one of the caller's own shares in these groups: the one that lets it last
// longest. The order must have passed MayLink.
func (r Rules) NewLink(id LinkID, caller Caller, order LinkOrder, groups []*Group) (best Link, err error) {
	holder, err := gsi.ParseDN(caller.User.String() + "/CN=link " + string(id))
	if err != nil {
		return best, refusal.InvalidValue.Errorf("the ledger could not name a link of yours: %v", err)
	}
	var refused error
	for _, g := range groups {
		for _, held := range r.covering(g, order.Resource) {
			if held.lender.User != caller.User {
				continue
			}
			link := Link{
				ID: id, Group: g.ID, Lender: caller.User, Certificate: caller.Certificate, Holder: holder, Label: order.Label,
				Share: held.share.Resource, Resource: order.Resource, Created: r.Now, Ends: order.Until.UTC().Truncate(time.Second),
			}
			link.Ends = earliest(r.LinkCeiling(link), held.share.Terms.Until)
			if _, err := r.LinkOffer(g, link, link.Resource, 0); err != nil {
				refused = cmp.Or(refused, err)
			} else if link.Ends.After(best.Ends) {
				best = link
			}
		}
	}
	if best.ID == "" {
		return best, cmp.Or(refused, refusal.NotShared.Errorf("only a lender makes a link, and no share of yours covers %s; "+
			"share it first with: gridshare share GROUP URL --gateway", order.Resource))
	}
	return best, nil
}

// LinkCeiling returns a link's end under the meta policy as it is now.
func (r Rules) LinkCeiling(link Link) time.Time {
	return earliest(link.Ends, link.Created.Add(r.Meta.MaxLinkLifetime))
}

// LinkEnds returns when a link without a LinkProblem will end: by itself, or with its share, lender or group.
func (r Rules) LinkEnds(g *Group, link Link) time.Time {
	m := g.Members[link.Lender]
	return earliest(r.LinkCeiling(link), m.Shares[m.shareIndex(link.Share)].Terms.Until, r.placeEnds(g, m), g.Ends)
}

// LinkProblem says why a link is over for good, or returns nil. A nil group has been deleted.
func (r Rules) LinkProblem(g *Group, link Link) error {
	ended := refusal.OutsideTerms.Errorf
	switch {
	case !r.Meta.AllowLinks:
		return ended("the service no longer allows links")
	case r.over(r.LinkCeiling(link)):
		return ended("it reached its end")
	case g == nil || !r.Exists(g):
		return ended("the group no longer exists")
	}
	m := r.member(g, link.Lender)
	if m == nil {
		return ended("the lender is no longer a member")
	}
	i := m.shareIndex(link.Share)
	switch {
	case i < 0 || !r.lasts(m.Shares[i]):
		return ended("%s is no longer shared", link.Share)
	case !m.Shares[i].Terms.Gateway:
		return ended("%s is shared in %s by proxy, and a link needs a share with --gateway", link.Share, g.Name)
	case len(m.Shares[i].Terms.Borrowers) > 0:
		return ended("%s is shared in %s with named borrowers only, and a link serves whoever has it; "+
			"a link needs a share without --to, which may be in a group of your own", link.Share, g.Name)
	}
	return r.exclusion(link.Lender, link.Certificate)
}

// LinkOffer decides a read through a link. It is served only as the lender herself would be, by the link's own share.
func (r Rules) LinkOffer(g *Group, link Link, what resource.URL, lifetime time.Duration) (Offer, error) {
	if err := r.LinkProblem(g, link); err != nil {
		return Offer{}, err
	}
	if !link.Resource.Covers(what) || (!link.Directory && what != link.Resource) {
		return Offer{}, refusal.OutsideShare.Errorf("that is not within the link")
	}
	m := g.Members[link.Lender]
	lender := Caller{User: m.User, Certificate: link.Certificate}
	if m.Proxy != nil {
		lender.FQANs = m.Proxy.FQANs
	}
	ask := Ask{Borrower: lender, Lender: m.User, Resource: what, Use: UseGatewayRead, Lifetime: lifetime}
	if err := r.serves(g, m, m.Shares[m.shareIndex(link.Share)], ask); err != nil {
		return Offer{}, err
	}
	offers, err := r.Offers(g, ask)
	i := slices.IndexFunc(offers, func(offer Offer) bool { return offer.Share.Resource == link.Share })
	if i < 0 {
		return Offer{}, cmp.Or(err, refusal.NotShared.Errorf("%s does not share %s in %s", m.User, what, g.Name))
	}
	offers[i].Ends = earliest(offers[i].Ends, r.LinkCeiling(link))
	return offers[i], nil
}

// MayRevokeLink lets those end a link who could end its share.
func (r Rules) MayRevokeLink(g *Group, link Link, caller Caller) error {
	return r.mayRemoveFrom(g, caller, link.Lender)
}

// Event returns the row of the audit log for something that happened to the link.
func (l Link) Event(action Action, group GroupName, what string) Event {
	return Event{
		Action: action, Group: l.Group, GroupName: group, User: l.Lender, Resource: l.Resource, Detail: "link " + string(l.ID) + ": " + what,
	}
}
