package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// expiryNotice is how long before a stored proxy expires the listings start to warn.
const expiryNotice = 24 * time.Hour

func (a *app) groupListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the groups that you can see",
		Example: `  gridshare group list
  gridshare group list --mine
  gridshare group list --name opt --json`,
		Args: operands(),
	}
	var filter stubs.FindGroups
	cmd.Flags().BoolVar(&filter.MineOnly, "mine", false, "only groups that you are in, have asked to join or are invited to")
	cmd.Flags().StringVar(&filter.NameContains, "name", "", "only groups whose name contains this `text`")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		groups, err := a.findGroups(cmd.Context(), filter)
		if err != nil {
			return err
		}
		defer a.warnOfExpiry(groups...)
		if len(groups) == 0 && a.actsByToken() {
			a.note("no group found\n%s", hiddenFromTokenUsers)
		} else if len(groups) == 0 {
			a.note("no group found; start one with: gridshare group create NAME")
		}
		return a.listing(groups, func(t *text) {
			t.header(stays("NAME"), stays("ADMISSION"), stays("YOU"), stays("OWNER"), beneath("DESCRIPTION"))
			for _, g := range groups {
				t.about(g.Address)
				t.row(g.Name, g.Policy.Admission, describePlace(g.Membership), g.Owner, g.Policy.Description)
			}
		})
	}
	return cmd
}

func (a *app) findCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "find URL",
		Short:   "Find the groups that share a resource",
		Long:    "Find the groups that share a resource, or a directory above it.",
		Example: "  gridshare find gsiftp://se.example.org/data/run1.dat",
		Args:    operands("URL"),
		RunE: func(cmd *cobra.Command, args []string) error {
			what, err := resource.Parse(args[0])
			if err != nil {
				return err
			}
			groups, err := a.findGroups(cmd.Context(), stubs.FindGroups{Resource: what})
			if err != nil {
				return err
			}
			defer a.warnOfExpiry(groups...)
			if len(groups) == 0 {
				a.note("no group that you can see shares %s", what)
			}
			return a.listing(groups, func(t *text) {
				t.header(stays("GROUP"), stays("ADMISSION"), stays("YOU"), beneath("RESOURCE"), stays("STATE"), beneath("TERMS"), stays("LENDER"))
				for _, g := range groups {
					t.about(g.Address)
					for _, share := range g.Matches {
						t.row(g.Name, g.Policy.Admission, describePlace(g.Membership),
							share.Resource, state(describeShareState(share)), describeTerms(share.Terms), share.Lender)
					}
				}
			})
		},
	}
}

func (a *app) findGroups(ctx context.Context, filter stubs.FindGroups) ([]stubs.GroupSummary, error) {
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	var groups []stubs.GroupSummary
	for g, err := range c.Groups(ctx, filter) {
		if err != nil {
			return nil, err
		}
		groups = append(groups, g.GroupSummary)
	}
	return groups, nil
}

func (a *app) groupShowCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "show GROUP",
		Short: "Show a group's policy, members and shares",
		Long: `Show a group's policy, members and shares.

Its owner and managers also see requests to join, invitations and bans.`,
		Example: "  gridshare group show optics",
		Args:    operands("GROUP"),
		RunE: func(cmd *cobra.Command, args []string) error {
			g, err := a.group(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return a.showGroup(cmd.Context(), g)
		},
	}
}

func (a *app) showGroup(ctx context.Context, g *client.Group) error {
	entry, err := g.Show(ctx)
	if err != nil {
		return err
	}
	policy, err := g.WholePolicy(ctx)
	if err != nil {
		return err
	}
	entry.Group.Policy = *policy
	defer a.warnOfExpiry(entry.Group)
	return a.listing(entry, func(t *text) {
		a.writeSummary(t, entry.Group)
		t.line("")
		writeMembers(t, entry.Members)
		t.line("")
		writeShares(t, entry.SharedResources)
	})
}

func (a *app) writeSummary(t *text, g stubs.GroupSummary) {
	t.field("Name", g.Name)
	t.field("URL", g.Address)
	t.field("Description", g.Policy.Description)
	t.field("Owner", g.Owner)
	t.field("Created", g.Created)
	t.field("Ends", a.moment(g.Ends))
	g.Policy.Description = ""
	for _, setting := range policyFileOf(g.Policy).settings(false) {
		t.field("Policy", setting)
	}
	t.field("You", describePlace(g.Membership))
	if g.Membership != nil {
		t.field("Renewal", describeRenewal(g.Membership.Renewal))
	}
}

func writeMembers(t *text, members []stubs.Member) {
	t.header(stays("MEMBER"), stays("ROLE"), stays("STATUS"), stays("PROXY EXPIRES"), stays("ENDS"))
	for _, m := range members {
		t.row(m.User, m.Role, state(m.Status), m.ProxyExpires, m.Ends)
	}
	for _, m := range members {
		if m.Reason != "" {
			t.line("* %s is suspended: %s", m.User, m.Reason)
		}
	}
}

func writeShares(t *text, shares []stubs.SharedResource) {
	if len(shares) == 0 {
		t.line("Nothing is shared.")
		return
	}
	t.header(stays("RESOURCE"), stays("STATE"), beneath("TERMS"), stays("LENDER"))
	for _, share := range shares {
		t.row(share.Resource, state(describeShareState(share)), describeTerms(share.Terms), share.Lender)
	}
	for _, share := range shares {
		if share.Reason != "" {
			t.line("* %s from %s is unavailable: %s", share.Resource, share.Lender, share.Reason)
		}
		for _, borrower := range share.Terms.Borrowers {
			t.line("* %s from %s is for %s", share.Resource, share.Lender, borrower)
		}
	}
}

// warnOfExpiry speaks of each needed proxy of the user's that is about to expire, unless its renewal will see to it.
func (a *app) warnOfExpiry(groups ...stubs.GroupSummary) {
	for _, g := range groups {
		m := g.Membership
		if m == nil || m.ProxyExpires.IsZero() || !m.ProxyNeeded {
			continue
		}
		renewing := m.Renewal != nil && m.Renewal.Until.After(m.ProxyExpires)
		if m.Renewal != nil && m.Renewal.LastError != "" {
			renewing = false
			a.warn("the automatic renewal in %s is failing: %s", g.Name, m.Renewal.LastError)
		}
		switch left := m.ProxyExpires.Sub(a.Now()); {
		case left <= 0:
			a.warn("your proxy in %s expired at %s; store a fresh one with: gridshare renew %[1]s", g.Name, a.moment(m.ProxyExpires))
		case left < expiryNotice && !renewing:
			a.warn("your proxy in %s expires at %s; store a fresh one with: gridshare renew %[1]s", g.Name, a.moment(m.ProxyExpires))
		}
	}
}

// hiddenFromTokenUsers is the likely reason why a token user finds no group. The server does not say whether one exists.
const hiddenFromTokenUsers = "without a certificate, you see a group only after its owner has run: " +
	"gridshare group policy GROUP --admit-tokens"

func (a *app) actsByToken() bool { return a.connected != nil && a.credential == nil }
