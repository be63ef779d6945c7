package access

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Use is what a borrower wants to do with a resource.
type Use string

// The uses. The names are stored.
const (
	UseAny          Use = "" // only asks whether there is any way
	UseProxy        Use = "proxy"
	UseJobs         Use = "jobs"
	UseGatewayRead  Use = "gateway-read"
	UseGatewayWrite Use = "gateway-write"
)

// Ask is a borrower's request.
type Ask struct {
	Borrower Caller
	Resource resource.URL
	Use      Use
	Lifetime time.Duration // zero for the default
	Lender   gsi.DN        // zero for whichever serves best
}

// Offer is a share that can serve an Ask.
type Offer struct {
	Lender   gsi.DN
	Proxy    *Proxy
	Share    Share
	Ends     time.Time // the lowest of all ceilings
	Jobs     bool      // the loan is a full proxy
	Verified bool
}

// Offers decides an Ask. It returns every share that can serve it, best first, or else the refusal.
func (r Rules) Offers(g *Group, ask Ask) ([]Offer, error) {
	if ask.Lifetime < 0 {
		return nil, refusal.InvalidValue.Errorf("a loan's lifetime cannot be negative")
	}
	borrower, err := r.mustBeActive(g, ask.Borrower.User)
	if err != nil {
		return nil, err
	}
	if err := r.mayBorrow(g, ask); err != nil {
		return nil, err
	}
	ceiling := earliest(r.after(cmp.Or(ask.Lifetime, DefaultLoanLifetime)),
		r.after(g.Policy.MaxLoanLifetime), r.after(r.Meta.MaxLoanLifetime), g.Ends, r.placeEnds(g, borrower))
	if r.Meta.Restricts(ask.Borrower) {
		ceiling = earliest(ceiling, ask.Borrower.Expires)
	}

	var offers []Offer
	var refused error
	for _, held := range r.covering(g, ask.Resource) {
		lender, share := held.lender, held.share
		if !ask.Lender.IsZero() && ask.Lender != lender.User {
			continue
		}
		if err := r.admits(g, held, borrower, ask); err != nil {
			refused = cmp.Or(refused, err)
			continue
		}
		offers = append(offers, Offer{
			Lender: lender.User, Proxy: lender.Proxy, Share: share, Verified: r.verified(lender.User, share),
			Ends: earliest(ceiling, r.after(share.Terms.MaxLifetime), share.Terms.Until, r.ProxyEnds(lender.Proxy), r.placeEnds(g, lender)),
			Jobs: share.Terms.AllowJobs && !lender.Proxy.Limited && !ask.Borrower.Limited,
		})
	}
	if len(offers) == 0 {
		return nil, cmp.Or(refused, r.notShared(g, ask))
	}
	slices.SortStableFunc(offers, func(a, b Offer) int {
		return cmp.Or(
			trueFirst(a.Lender == borrower.User, b.Lender == borrower.User), // her own share costs nobody else's identity
			trueFirst(a.Verified, b.Verified),
			b.Ends.Compare(a.Ends),
		)
	})
	return offers, nil
}

// admits says why a share cannot serve an Ask, as the borrower spelt it or as the lender would have.
func (r Rules) admits(g *Group, held heldShare, borrower *Member, ask Ask) error {
	err := cmp.Or(r.serves(g, held.lender, held.share, ask), r.consents(g, held.lender, borrower, held.share, ask))
	respelt := speltLike(held.share.Resource, ask.Resource)
	if err != nil || respelt == ask.Resource {
		return err
	}
	ask.Resource = respelt
	return cmp.Or(r.mayBorrow(g, ask), r.admits(g, held, borrower, ask))
}

func (r Rules) mayBorrow(g *Group, ask Ask) error {
	return r.require(g.Policy.MayBorrow, "the group's may_borrow", ask.Borrower, ask.Resource)
}

func (r Rules) notShared(g *Group, ask Ask) error {
	near := r.nearShare(g, ask.Lender, ask.Resource)
	switch {
	case ask.Lender.IsZero():
		return refusal.NotShared.Errorf("nobody shares %s in %s; %s", ask.Resource, g.Name,
			cmp.Or(near, "look for a group that has it with: gridshare find URL"))
	case near != "":
		return refusal.NotShared.Errorf("%s does not share %s in %s; %s", ask.Lender, ask.Resource, g.Name, near)
	}
	return refusal.NotShared.Errorf("%s does not share %s in %s", ask.Lender, ask.Resource, g.Name)
}

// serves says why a share that covers the resource cannot serve the Ask.
func (r Rules) serves(g *Group, lender *Member, share Share, ask Ask) error {
	terms, viaGateway := share.Terms, ask.Use == UseGatewayRead || ask.Use == UseGatewayWrite
	outside := func(what string) error {
		return refusal.OutsideTerms.Errorf("%s shares %s, but %s", lender.User, share.Resource, what)
	}
	switch {
	case len(terms.Borrowers) > 0 && ask.Borrower.User != lender.User && !slices.Contains(terms.Borrowers, ask.Borrower.User):
		return outside("only with named borrowers; ask to be one")
	case !terms.Gateway && IsTokenUser(ask.Borrower.User):
		return refusal.CertificateRequired.Errorf(
			"%s shares %s by proxy, and a token user gets none; ask for it to be shared with --gateway", lender.User, share.Resource)
	case terms.Gateway && !viaGateway && ask.Use != UseAny:
		return refusal.GatewayOnly.Errorf("%s is shared through the gateway, which lends no proxy; "+
			"use gridshare ls and gridshare cp, or get its address with: gridshare url URL", share.Resource)
	case viaGateway && !terms.Gateway:
		return outside("by proxy, not through the gateway; use: gridshare borrow URL")
	case ask.Use == UseGatewayWrite && !terms.Writable:
		return outside("read-only")
	case ask.Use == UseJobs && !terms.AllowJobs:
		return outside("not for job submission")
	}
	if err := r.shareProblem(g, lender, share, ask.Resource); err != nil {
		code := refusal.NoLiveLender
		if errors.Is(err, refusal.ProxyLoansOff) {
			code = refusal.ProxyLoansOff
		}
		return code.Errorf("%s shares %s, but cannot lend it now: %v", lender.User, share.Resource, err)
	}
	switch {
	case ask.Use == UseJobs && lender.Proxy.Limited:
		return outside("the stored proxy is a limited one, which cannot submit jobs")
	case ask.Use == UseJobs && ask.Borrower.Limited:
		return refusal.NotPermitted.Errorf("a limited proxy cannot borrow a full one; call with a full proxy")
	}
	return nil
}

// verified reports whether something other than the lender's word shows that she has the resource. A gateway share was
// tried when it was made.
func (r Rules) verified(lender gsi.DN, share Share) bool {
	return share.Terms.Gateway || r.Sites.Native(lender, share.Resource).Granted
}

type heldShare struct {
	lender *Member
	share  Share
}

// covering returns the standing shares that cover a resource, oldest first.
func (r Rules) covering(g *Group, what resource.URL) []heldShare {
	return r.shares(g, func(share Share) bool { return share.Resource.Covers(what) })
}

func (r Rules) shares(g *Group, match func(Share) bool) []heldShare {
	var found []heldShare
	for _, m := range g.Members {
		// Membership is asked once, and only of a lender: under a grace period it weighs all of her shares.
		if !slices.ContainsFunc(m.Shares, match) || !r.IsMember(g, m.User) {
			continue
		}
		for _, share := range m.Shares {
			if match(share) && r.lasts(share) {
				found = append(found, heldShare{m, share})
			}
		}
	}
	slices.SortFunc(found, func(a, b heldShare) int {
		return cmp.Or(a.share.Since.Compare(b.share.Since), bySeniority(a.lender, b.lender),
			cmp.Compare(a.share.Resource.String(), b.share.Resource.String()))
	})
	return found
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}
