package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const whatALoanIs = "a loan is a short-lived proxy of yours. On an unmodified service it is your whole identity " +
	"until it expires, not just access to this resource, and the site logs you, not the borrower.\n" +
	"Some acceptable-use policies forbid lending personal credentials. See who borrows with: gridshare loans"

func (a *app) shareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "share GROUP URL",
		Short: "Offer a resource to a group, on your terms",
		Long: `Offer a resource, and all beneath it, to a group, on terms that nobody else can widen.
The group stores a proxy of yours if it holds no live one.

With --gateway, for https, davs and gsiftp storage, the server forwards each request, and only
within the URL. Symbolic links that the storage hides, as WebDAV and dCache do, are followed.
Without --gateway, a borrower gets a short-lived proxy of yours. On an unmodified service that
is your whole identity until it expires, and the site logs you.

To change a share, give --amend and the terms to change. Sharing it again without --amend
replaces all of its terms, and confirms it under the group's present policy.`,
		Example: `  gridshare share optics gsiftp://se.example.org/data --gateway
  gridshare share optics https://dav.example.org/optics --gateway --writable
  gridshare share optics gsiftp://se.example.org/data --amend --until 30d
  gridshare share optics gsiftp://se.example.org/data --max-lifetime 2h \
      --to 'Bob Example'`,
		Args: operands("GROUP", "URL"),
	}
	var terms stubs.Terms
	var borrowers []userArgument
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(lifetimeFlag(&terms.MaxLifetime), "max-lifetime", "the longest loan (default 12h)")
	flags.Var(usersFlag(&borrowers), "to", "lend only to this member; repeat it for several")
	toAll := flags.Bool("to-all", false, "with --amend, lend to every member again")
	flags.Var(a.endFlag(&terms.Until), "until", `end the share after a date, at an RFC 3339 time, after a duration, or "never"`)
	flags.BoolVar(&terms.AllowJobs, "allow-jobs", false, "lend full proxies, which can submit jobs")
	flags.BoolVar(&terms.Gateway, "gateway", false, "serve it through the gateway, read-only, and lend no proxy")
	flags.BoolVar(&terms.Writable, "writable", false, "with --gateway, let members change it too")
	amend := flags.Bool("amend", false, "change only the terms that you name; undo a switch as in --writable=false")
	signing := a.addSigningFlags(cmd, "proxy-lifetime")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[1])
		if err != nil && isURL(args[0]) && !strings.Contains(args[1], "/") {
			return usagef("%q is no URL; give the group first, and then the resource's URL", args[1])
		} else if err != nil {
			return err
		}
		named := namedTerms(flags, *toAll)
		switch {
		case *toAll && (!*amend || len(borrowers) > 0):
			return usagef("--to-all goes with --amend, and not with --to")
		case *amend && len(named) == 0:
			return usagef("--amend needs a term to change, such as --until 30d")
		case terms.Writable && !terms.Gateway && !*amend:
			return usagef("--writable needs --gateway: a lent proxy always has all of your rights")
		}
		if err := a.checkTerms(what, terms); err != nil {
			return err
		}
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if terms.Borrowers, err = a.borrowers(cmd.Context(), g, borrowers); err != nil {
			return err
		}
		if *amend {
			return a.amend(cmd.Context(), g, what, terms, named, signing)
		}
		a.warnOfPattern(what)
		return a.share(cmd.Context(), g, what, terms, signing)
	}
	return cmd
}

// borrowers returns the DNs of those whom --to names, and says whom it took a name for.
func (a *app) borrowers(ctx context.Context, g *client.Group, named []userArgument) (users []gsi.DN, err error) {
	for _, who := range named {
		user, err := a.member(ctx, g, who)
		if err != nil {
			return nil, err
		}
		if users = append(users, user); who.name != "" {
			a.note("%s is\n%s", a.people.label(user), user)
		}
	}
	return users, nil
}

// endFlag is untilFlag, with a word for no end.
func (a *app) endFlag(into *time.Time) parsedFlag {
	return parsedFlag{"time", func(text string) error {
		if *into = (time.Time{}); text == "never" {
			return nil
		}
		return a.untilFlag(into).Set(text)
	}}
}

// namedTerms returns the terms whose flags were given.
func namedTerms(flags *pflag.FlagSet, toAll bool) (named []stubs.Term) {
	for flag, term := range map[string]stubs.Term{
		"max-lifetime": stubs.TermMaxLifetime, "to": stubs.TermBorrower, "until": stubs.TermUntil,
		"allow-jobs": stubs.TermAllowJobs, "gateway": stubs.TermGateway, "writable": stubs.TermWritable,
	} {
		if flags.Changed(flag) || (toAll && term == stubs.TermBorrower) {
			named = append(named, term)
		}
	}
	return named
}

// checkTerms catches, before anything is signed, the slips that the server would refuse.
func (a *app) checkTerms(what resource.URL, terms stubs.Terms) error {
	switch {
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
	before, err := g.Show(ctx)
	if err != nil {
		return err
	}
	old, others := ownShares(before, a.connected.User(), what)
	if old != nil && old.Terms.Gateway && !terms.Gateway && a.terminal() != nil && !a.json {
		a.warn("%s is shared through the gateway now; without --gateway, members can borrow your whole identity\n"+
			"to change only some of its terms, add --amend", old.Resource)
		if agreed, err := a.confirm(ctx, "Lend proxies instead?"); err != nil || !agreed {
			return errors.Join(err, errors.New("the share is unchanged"))
		}
	}
	signing.sharing = what
	wasUnconfirmed := old != nil && a.awaitsConfirmation(ctx, g, old.Resource)
	// A gateway share is tried under the stored proxy, so a more capable one must be there first.
	upgraded, err := signing.upgrade(ctx, g)
	if err != nil {
		return err
	}
	share, delegation, err := g.Share(ctx, what, terms, signing.options(ctx, g))
	if err != nil {
		return err
	}
	if err := a.reportShare(g, share, others); err != nil {
		return err
	}
	if old != nil {
		a.warnOfWidening(g, share, old.Terms, "\nsharing again replaces all terms; --amend changes only those that you name")
	}
	if wasUnconfirmed && len(terms.Borrowers) == 0 {
		a.warn("the share is wider than it was: it now also serves those whom nobody approved since the policy of %s changed", g.Name)
	}
	if upgraded {
		return nil
	}
	return a.settleProxy(ctx, g, delegation, signing)
}

// awaitsConfirmation is false where the server cannot tell: an older one has no such thing.
func (a *app) awaitsConfirmation(ctx context.Context, g *client.Group, what resource.URL) bool {
	status, err := a.connected.Status(ctx)
	return err == nil && slices.ContainsFunc(status.Lendings, func(l stubs.Lending) bool {
		return l.Unconfirmed && l.Group.Address == g.Address && l.Share.Resource == what
	})
}

func (a *app) amend(ctx context.Context, g *client.Group, what resource.URL, terms stubs.Terms, named []stubs.Term, signing *signing) error {
	before, err := g.Show(ctx)
	if err != nil {
		return err
	}
	amended, err := g.Amend(ctx, what, terms, named...)
	if err != nil {
		return err
	}
	_, others := ownShares(before, a.connected.User(), amended.SharedResource.Resource)
	if err := a.reportShare(g, &amended.SharedResource, others); err != nil {
		return err
	}
	a.warnOfWidening(g, &amended.SharedResource, amended.PreviousTerms, "")
	if amended.Unconfirmed {
		a.note("it does not serve those whom nobody approved since the policy changed, unless you run: %s",
			shell.Gridshare("confirm", string(g.Name), what.String()))
	}
	return a.settleProxy(ctx, g, nil, signing)
}

// reportShare says what is now shared, and what that means.
func (a *app) reportShare(g *client.Group, share *stubs.SharedResource, others []stubs.SharedResource) error {
	if err := a.result(share, func(t *text) {
		t.line("Shared %s with %s: %s.", share.Resource, g.Name, describeTerms(share.Terms))
	}); err != nil {
		return err
	}
	if !share.Terms.Gateway {
		a.note("%s", whatALoanIs)
	}
	if !share.Terms.Gateway && access.CheckGatewayScheme(share.Resource) == nil {
		a.note("there is a safer way: with --gateway, members reach only this URL and never hold a proxy of yours")
	}
	if share.Terms.Gateway {
		a.note("%s", hiddenLinksNote(share.Resource))
	}
	if !share.Verified {
		a.note("the share is unverified: no site model confirms that you have access to it")
	}
	if !share.Available {
		a.warn("it lends nothing now: %s", share.Reason)
	}
	a.warnOfOtherShares(g, share, others)
	return nil
}

// settleProxy stores the kind of proxy that she asked for, unless sharing has just stored it, and says what the group holds.
func (a *app) settleProxy(ctx context.Context, g *client.Group, delegation *client.Delegation, signing *signing) (err error) {
	if delegation == nil && (signing.useCert || signing.lifetime > 0) {
		if delegation, err = g.Delegate(ctx, signing.options(ctx, g)); err != nil {
			return fmt.Errorf("the share stands, under the proxy that %s held already: %w", g.Name, err)
		}
	}
	if delegation == nil {
		a.warnOfExpiry(g.GroupSummary)
		signing.reportKept(ctx, g)
	}
	signing.report(ctx, g, delegation)
	return nil
}
