package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// proxiesShown is how many lent proxies a summary lists. A batch of jobs may hold thousands.
const proxiesShown = 10

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show what acts in your name, what needs you, and what you can use",
		Long: `Show, for all of your groups on the server: each problem, with the command that mends it;
requests and invitations that wait for you; what you lend, to whom and until when; your
links; your proxies that are out; your stored proxies; what lapses next; where your mail goes;
and what you can borrow.`,
		Example: `  gridshare status
  gridshare status --json | jq -r '.problems[].command'`,
		Args: operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			status, err := c.Status(cmd.Context())
			if err != nil {
				return err
			}
			return a.listing(status, func(t *text) { a.writeStatus(t, status) })
		},
	}
}

func (a *app) writeStatus(t *text, s *stubs.Status) {
	for _, g := range s.Groups {
		t.about(g.Address)
	}
	t.line("You are %s, in %s.", s.User, plural(countJoined(s.Groups), "group"))
	if next := s.NextLapse; next != nil {
		t.line("Next to lapse: %s, in %s, %s.", next.What, next.Group.Name, t.at(next.Time))
	}
	t.line("%s", s.Mail.Description)
	writeProblems(t, s.Problems)
	writeWaiting(t, s)
	writeOwnRequests(t, s.Groups)
	if !access.IsTokenUser(s.User) { // who has no proxy, and so lends nothing
		writeLendings(t, s.Lendings)
		if len(s.Links) > 0 {
			t.heading("Links of yours, which serve whoever has them")
			writeLinks(t, "  ", s.Links)
		}
		t.heading("Proxies of yours that are out")
		writeLentProxies(t, s.Lent, s.LentProxies)
		a.writeHeldProxies(t, s.HeldProxies)
	}
	writeOpenInvitations(t, s.OpenInvitations)
	writeOffers(t, s.Offers, s.OffersLeftOut)
}

func countJoined(groups []stubs.GroupSummary) (joined int) {
	for _, g := range groups {
		if m := g.Membership; m != nil && (m.Status == stubs.MemberStatusActive || m.Status == stubs.MemberStatusSuspended) {
			joined++
		}
	}
	return joined
}

func writeProblems(t *text, problems []stubs.Problem) {
	if len(problems) > 0 {
		t.heading("To mend")
	}
	for _, p := range problems {
		t.line("  %s: %s", strings.TrimSpace(string(p.Group.Name)+" "+p.Resource.String()), p.Description)
		t.command("      ", p.Command)
	}
}

func writeWaiting(t *text, s *stubs.Status) {
	invited := func(g stubs.GroupSummary) bool {
		return g.Membership != nil && g.Membership.Status == stubs.MemberStatusInvited
	}
	if len(s.Requests) > 0 || slices.ContainsFunc(s.Groups, invited) {
		t.heading("Waiting for you")
	}
	arguments := map[stubs.URI]string{}
	for _, g := range s.Groups {
		if arguments[g.Address] = string(g.Name); g.Policy.Unlisted {
			arguments[g.Address] = string(g.Address) // its name may be another group's too
		}
		if invited(g) {
			t.line("  %s: you are invited%s", g.Name, until(g.Membership))
			t.command("      ", shell.Gridshare("join", arguments[g.Address]))
		}
	}
	for _, r := range s.Requests { // with the DN, so that she sees whom she admits
		t.line("  %s: %s asked to join %s", r.Group.Name, r.User, t.at(r.Since))
		t.command("      ", shell.Gridshare("member", "add", arguments[r.Group.Address], r.User.String()))
	}
}

func writeOwnRequests(t *text, groups []stubs.GroupSummary) {
	asked := slices.DeleteFunc(slices.Clone(groups), func(g stubs.GroupSummary) bool {
		return g.Membership == nil || g.Membership.Status != stubs.MemberStatusRequested
	})
	if len(asked) > 0 {
		t.heading("You have asked to join")
	}
	for _, g := range asked {
		t.line("  %s: waiting for approval by %s", g.Name, g.Owner)
	}
}

func writeLendings(t *text, lendings []stubs.Lending) {
	t.heading("You lend")
	if len(lendings) == 0 {
		t.line("  Nothing.")
	}
	for _, l := range lendings {
		terms := l.Share.Terms
		terms.Borrowers = nil
		t.line("  %s in %s: %s", l.Share.Resource, l.Group.Name, describeTerms(terms))
		for _, borrower := range l.Share.Terms.Borrowers {
			t.line("      to %s", borrower)
		}
		switch others := plural(l.OtherMembers, "other member"); {
		case len(l.Share.Terms.Borrowers) > 0:
		case l.Unconfirmed:
			t.line("      to those of the %s whom it served before the group was opened, or who were approved", others)
		default:
			t.line("      to the whole group, which has %s now", others)
		}
		if l.Share.Available {
			t.line("      while your stored proxy lasts, which is %s", t.until(l.ProxyExpires))
		} else {
			t.line("      but it lends nothing now")
		}
	}
}

// writeLentProxies lists the newest of the proxies that borrowers hold, and counts the others.
func writeLentProxies(t *text, all stubs.OutstandingLoans, newest []stubs.Loan) {
	if all.Count == 0 {
		t.line("  None.")
	}
	newest = newest[:min(len(newest), proxiesShown)]
	for _, loan := range newest {
		t.line("  %s holds a %s %s", loan.Borrower, describeUse(loan), t.until(loan.Ends))
		t.line("      for %s in %s; loan %s, %s", loan.Resource, loan.GroupName, loan.ID, loan.Status)
	}
	if more := all.Count - len(newest); more > 0 {
		t.line("  And %d more. The last of all ends %s. List them with: gridshare loans --outstanding", more, t.at(all.LastEnds))
	}
}

func (a *app) writeHeldProxies(t *text, proxies []stubs.HeldProxy) {
	t.heading("Proxies of yours that the server stores")
	if len(proxies) == 0 {
		t.line("  None.")
	}
	for _, p := range proxies {
		holder, kind := "delegation "+string(p.DelegationID)+", in no group", "full"
		if p.Group != nil {
			holder = string(p.Group.Name)
		}
		if p.Limited {
			kind = "limited"
		}
		t.line("  %s: a %s proxy %s", holder, kind, t.until(p.Expires))
		if fqans := storedAbility(&p).fqans; len(fqans) > 0 {
			t.line("      with %s", strings.Join(fqans, ", "))
			t.line("      %s", a.describeAttributes(&p))
		}
		if p.Renewal != nil {
			t.line("      renews %s", describeRenewal(p.Renewal))
		}
		for _, shortfall := range a.myProxyShortfalls(&p) {
			t.line("      %s", shortfall)
		}
	}
}

func writeOffers(t *text, offers []stubs.Offer, leftOut int) {
	t.heading("You can borrow")
	if len(offers) == 0 {
		t.line("  Nothing now. Look for a group that shares what you need with: gridshare find URL")
	}
	for _, offer := range offers {
		offer.Share.Terms.Borrowers = nil
		t.line("  %s in %s: %s", offer.Share.Resource, offer.Group.Name, describeTerms(offer.Share.Terms))
		t.line("      from %s", offer.Share.Lender)
	}
	if leftOut > 0 {
		t.line("  This list leaves out %s; see a group's with: gridshare group show GROUP", plural(leftOut, "share"))
	}
}
