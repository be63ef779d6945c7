package groups

import (
	"context"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

const (
	// maxListedProxies is how many lent proxies an overview or a withdrawal lists. A batch of jobs may hold thousands.
	maxListedProxies = 100
	// overviewTrials bounds the shares that an overview decides on, since each decision reads a whole group.
	overviewTrials = 500
)

// Overview is where one user stands, over all of her groups.
type Overview struct {
	Groups          []access.View           // those where she has a place
	Requests        []Place                 // that she can approve
	OpenInvitations []access.InvitationView // single-use ones that she has made
	Problems        []Problem
	NextLapse       Lapse
	Stored          []StoredProxy
	Lending         []Lending
	Links           []LinkView
	Proxies         []LoanView  // the newest unexpired ones that she has lent, revoked or not
	Lent            Outstanding // all of those
	Borrowable      []Borrowable
	Untried         int // shares that were not decided on, and so are missing from Borrowable
}

// Problem is something that the user should mend.
type Problem struct {
	Group access.Charter
	access.Problem
	Command string // that mends it
}

// Lapse is something of the user's that will end.
type Lapse struct {
	Group access.Charter
	access.Lapse
}

// Place is a user's place, with its group.
type Place struct {
	Group access.Charter
	access.MemberView
}

// Lending is a share of the user's own.
type Lending struct {
	Group access.Charter
	access.ShareView
	OtherMembers int
	ProxyExpires time.Time
	Outstanding  Outstanding
}

// Borrowable is another member's share that would serve the user now.
type Borrowable struct {
	Group access.Charter
	access.ShareView
}

// Overview returns where the caller stands.
func (s *Service) Overview(ctx context.Context, caller access.Caller) (o Overview, err error) {
	var unrecorded []access.GroupID
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		o = Overview{}
		ids, err := tx.GroupIDs(store.GroupQuery{Member: caller.User})
		if err != nil {
			return err
		}
		trials := overviewTrials
		err = eachSeen(tx, rules, ids, caller.User, func(g *access.Group) error {
			view := rules.View(g, caller.User)
			if view.Self == nil {
				return nil
			}
			o.addPlaces(rules, g, view)
			if !rules.IsMember(g, caller.User) {
				return nil
			}
			s.addProblems(&o, rules, g, caller.User)
			trials = o.addBorrowable(rules, g, view, caller, trials)
			return o.addLending(tx, rules, g, view)
		})
		if err != nil {
			return err
		}
		if o.Stored, err = storedProxies(tx, rules, caller.User); err != nil {
			return err
		}
		if o.Links, err = linksOf(tx, rules, caller.User); err != nil {
			return err
		}
		unrecorded, err = o.addProxies(tx, rules, caller.User)
		return err
	})
	s.recordRevocations(ctx, unrecorded...)
	return o, err
}

func (o *Overview) addPlaces(rules access.Rules, g *access.Group, view access.View) {
	self := *view.Self
	o.Groups = append(o.Groups, view)
	if !rules.Manages(g, self.User) {
		return
	}
	o.OpenInvitations = append(o.OpenInvitations, rules.OpenInvitations(g, self.User)...)
	for _, m := range view.Members {
		if m.Status == access.StatusRequested {
			o.Requests = append(o.Requests, Place{g.Charter, m})
		}
	}
}

func (s *Service) addProblems(o *Overview, rules access.Rules, g *access.Group, user gsi.DN) {
	for _, problem := range rules.Problems(g, user) {
		o.Problems = append(o.Problems, Problem{g.Charter, problem, s.Command(user, problem.Verb, g.Charter, problem.Args...)})
	}
	if next := rules.NextLapse(g, user); !next.Time.IsZero() && (o.NextLapse.Time.IsZero() || next.Time.Before(o.NextLapse.Time)) {
		o.NextLapse = Lapse{g.Charter, next}
	}
}

// ServerFor returns the address that a user's commands should name. A token goes only to the one that she logged in at.
func (s *Service) ServerFor(user gsi.DN) address.Base {
	if access.IsTokenUser(user) {
		return s.GuestBase
	}
	return s.Base
}

// Argument names a group on a user's command line. The name of an unlisted one may be another's too.
func (s *Service) Argument(user gsi.DN, g access.Charter) string {
	if g.Policy.Unlisted {
		return s.ServerFor(user).Group(g.ID).String()
	}
	return string(g.Name)
}

// Command returns a command line whose first argument is a group.
func (s *Service) Command(user gsi.DN, verb string, g access.Charter, rest ...string) string {
	return shell.Gridshare(append([]string{verb, s.Argument(user, g)}, rest...)...)
}

// addBorrowable decides on as many shares as it has trials, and returns the trials that are left.
func (o *Overview) addBorrowable(rules access.Rules, g *access.Group, view access.View, caller access.Caller, trials int) int {
	type way struct {
		to      resource.URL
		gateway bool
	}
	found := map[way]bool{}
	for _, share := range view.Shares {
		this := way{share.Resource, share.Terms.Gateway}
		if share.Lender == caller.User || share.Problem != "" || found[this] {
			continue
		}
		if trials == 0 {
			o.Untried++
			continue
		}
		trials--
		offers, _ := rules.Offers(g, access.Ask{Borrower: caller, Resource: share.Resource, Lender: share.Lender}) // a refusal offers nothing
		if slices.ContainsFunc(offers, func(offer access.Offer) bool { return offer.Share.Resource == share.Resource }) {
			found[this] = true
			o.Borrowable = append(o.Borrowable, Borrowable{g.Charter, share})
		}
	}
	return trials
}

func (o *Overview) addLending(tx *store.Tx, rules access.Rules, g *access.Group, view access.View) error {
	others := len(joinedIn(view)) - 1
	for _, share := range view.Shares {
		if share.Lender != view.Self.User {
			continue
		}
		left, err := tx.Outstanding(g.ID, share.Lender, share.Resource, rules.Now)
		if err != nil {
			return err
		}
		o.Lending = append(o.Lending, Lending{g.Charter, share, others, view.Self.ProxyExpires, left})
	}
	return nil
}

// addProxies returns the groups of the loans that it shows as revoked before that is recorded.
func (o *Overview) addProxies(tx *store.Tx, rules access.Rules, lender gsi.DN) (unrecorded []access.GroupID, err error) {
	loans, lent, err := tx.UnexpiredProxies(lender, rules.Now, maxListedProxies)
	if err != nil {
		return nil, err
	}
	o.Lent = lent
	for _, loan := range loans {
		view, err := viewLoan(tx, rules, loan)
		if err != nil {
			return nil, err
		}
		if o.Proxies = append(o.Proxies, view); view.Status != loan.Status(rules.Now) {
			unrecorded = append(unrecorded, loan.Group)
		}
	}
	return unrecorded, nil
}

// joinedIn returns a group's members, without its requests, invitations and bans.
func joinedIn(view access.View) []access.MemberView {
	return slices.DeleteFunc(slices.Clone(view.Members), func(m access.MemberView) bool {
		return m.Status != access.StatusActive && m.Status != access.StatusSuspended
	})
}
