package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const whatALoanIs = `a loan is a short-lived proxy of yours. On an unmodified service it is your whole identity
until it expires, not just access to this resource, and the site logs you, not the borrower.
Some acceptable-use policies forbid lending personal credentials. See who borrows with: gridshare loans`

func (a *app) shareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "share GROUP URL",
		Short: "Offer a resource to a group, on your terms",
		Long: `Offer a resource, and all beneath it, to a group. Sharing it again replaces your terms,
which nobody else can widen. The group stores a proxy of yours if it holds no live one.

A borrower gets a short-lived proxy of yours. On an unmodified service that is your whole
identity until it expires, and the site logs you. For https and davs storage, --gateway
lends no proxy: the server forwards each request, and only within the URL.`,
		Example: `  gridshare share optics gsiftp://se.example.org/data
  gridshare share optics gsiftp://se.example.org/data --max-lifetime 2h --until 30d \
      --to '/DC=org/DC=example/CN=Bob Example'
  gridshare share optics https://dav.example.org/optics --gateway --writable`,
		Args: operands("GROUP", "URL"),
	}
	var terms stubs.Terms
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(lifetimeFlag(&terms.MaxLifetime), "max-lifetime", "the longest loan (default 12h)")
	flags.Var(dnsFlag(&terms.Borrowers), "to", "lend only to this member; repeat it for several")
	flags.Var(a.untilFlag(&terms.Until), "until", "end the share after a date, at an RFC 3339 time, or after a duration")
	flags.BoolVar(&terms.AllowJobs, "allow-jobs", false, "lend full proxies, which can submit jobs")
	flags.BoolVar(&terms.Gateway, "gateway", false, "serve it through the gateway, read-only, and lend no proxy")
	flags.BoolVar(&terms.Writable, "writable", false, "with --gateway, let members change it too")
	signing := a.addSigningFlags(cmd, "proxy-lifetime")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[1])
		if err != nil {
			return err
		}
		if err := a.checkTerms(what, terms); err != nil {
			return err
		}
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return a.share(cmd.Context(), g, what, terms, signing)
	}
	return cmd
}

// checkTerms catches, before anything is signed, the slips that the server would refuse.
func (a *app) checkTerms(what resource.URL, terms stubs.Terms) error {
	switch {
	case terms.Writable && !terms.Gateway:
		return usagef("--writable needs --gateway: a lent proxy always has all of your rights")
	case terms.Gateway && terms.AllowJobs:
		return usagef("--gateway lends no proxy, so it cannot go with --allow-jobs")
	case terms.Gateway && access.CheckGatewayScheme(what) != nil:
		return usageError{access.CheckGatewayScheme(what)}
	case !terms.Until.IsZero() && !terms.Until.After(a.Now()):
		return usagef("--until %s has passed", stamp(terms.Until))
	}
	return nil
}

func (a *app) share(ctx context.Context, g *client.Group, what resource.URL, terms stubs.Terms, signing *signing) error {
	share, delegation, err := g.Share(ctx, what, terms, signing.options(ctx))
	if err != nil {
		return err
	}
	if err := a.result(share, func(t *text) {
		t.line("Shared %s with %s: %s.", share.Resource, g.Name, describeTerms(share.Terms))
	}); err != nil {
		return err
	}
	if !terms.Gateway {
		a.note("%s", whatALoanIs)
	}
	if !terms.Gateway && access.CheckGatewayScheme(what) == nil {
		a.note("there is a safer way: with --gateway, members reach only this URL and never hold a proxy of yours")
	}
	if !share.Verified {
		a.note("the share is unverified: no site model confirms that you have access to it")
	}
	a.warnOfMixedShares(ctx, g, share)

	// She asked for a proxy of a certain kind, so the live one that the group held does not do.
	if delegation == nil && (signing.useCert || signing.lifetime > 0) {
		if delegation, err = g.Delegate(ctx, signing.options(ctx)); err != nil {
			return fmt.Errorf("the share stands, under the proxy that %s held already: %w", g.Name, err)
		}
	}
	if delegation == nil {
		a.warnOfExpiry(g.GroupSummary)
	}
	signing.report(g, delegation)
	return nil
}

// warnOfMixedShares points out that the gateway confines nobody who can also borrow the lender's proxy.
func (a *app) warnOfMixedShares(ctx context.Context, g *client.Group, share *stubs.SharedResource) {
	entry, err := g.Show(ctx)
	if err != nil {
		a.warn("cannot check your other shares in %s: %v", g.Name, err)
		return
	}
	other := slices.IndexFunc(entry.SharedResources, func(other stubs.SharedResource) bool {
		return other.Lender == share.Lender && other.Terms.Gateway != share.Terms.Gateway
	})
	if other < 0 {
		return
	}
	byProxy, byGateway := share.Resource, entry.SharedResources[other].Resource
	if share.Terms.Gateway {
		byProxy, byGateway = byGateway, byProxy
	}
	a.warn("you also lend proxies in %s, for %s\nWhoever borrows one can go around the gateway to %s and all else that you can reach.",
		g.Name, byProxy, byGateway)
}

func (a *app) unshareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unshare GROUP URL",
		Short: "End a share",
		Long: `End a share. The resource stays in the group if another member shares it too.

The group keeps your stored proxy until that expires or you leave, and lends it for nothing else.
Once nothing needs it, a plain renew lets it expire.`,
		Example: `  gridshare unshare optics gsiftp://se.example.org/data
  gridshare unshare optics gsiftp://se.example.org/data --lender '/DC=org/DC=example/CN=Bob Example'`,
		Args: operands("GROUP", "URL"),
	}
	var lender gsi.DN
	cmd.Flags().Var(dnFlag(&lender), "lender", "end this member's share, in a group that you manage")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[1])
		if err != nil {
			return err
		}
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		left, err := g.Unshare(cmd.Context(), what, lender)
		if err != nil {
			return err
		}
		return a.reportRemoval(g.Address, left, "Ended the share of %s in %s.", what, g.Name)
	}
	return cmd
}
