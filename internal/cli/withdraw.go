package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) withdrawCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "withdraw",
		Short: "End everything that acts in your name",
		Long: `End everything that acts in your name on the server, as after a stolen laptop or on your
last day: all of your shares, links, stored proxies, pending delegations, renewals and console
sign-ins. Your loans, lent and borrowed, are revoked. Your memberships stay.

It shows what will end, and asks. Afterwards it lists the lent proxies that unmodified
services accept until they expire. A stolen credential stays valid until your CA revokes it.`,
		Example: `  gridshare withdraw
  gridshare withdraw --yes --user '/DC=org/DC=example/CN=Bob Example'`,
		Args: operands(),
	}
	var user gsi.DN
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask")
	dryRun := cmd.Flags().Bool("dry-run", false, "show what would end, and end nothing")
	cmd.Flags().Var(dnFlag(&user), "user", "withdraw for this user, as administrators may")
	cmd.MarkFlagsMutuallyExclusive("yes", "dry-run")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		c, err := a.client(ctx)
		if err != nil {
			return err
		}
		if !*yes {
			if err := a.previewWithdrawal(ctx, c, user); err != nil || *dryRun {
				return err
			}
			if err := a.agreeToWithdraw(ctx); err != nil {
				return err
			}
		}
		ended, err := c.Withdraw(ctx, user, false)
		if err != nil {
			return err
		}
		if user.IsZero() {
			defer a.warnOfOtherServers(ctx, c)
		}
		defer a.note("if the credential was stolen, it still works, here and elsewhere, until its CA revokes the certificate; " +
			"until then, an administrator can put the user in banned_users")
		return a.listing(ended, func(t *text) { a.writeWithdrawal(t, ended) })
	}
	return cmd
}

// warnOfOtherServers names the user's groups that a withdrawal here does not reach, as far as the index knows them.
func (a *app) warnOfOtherServers(ctx context.Context, c *client.Client) {
	for g, err := range c.Groups(ctx, stubs.FindGroups{MineOnly: true}) {
		if err != nil {
			a.warn("cannot look for groups of yours on other servers: %v", err)
		} else if g.Remote {
			a.warn("%s is on another server, where nothing was ended; to withdraw there, run: %s",
				g.Name, shell.Gridshare("withdraw", "--server", "https://"+hostOf(g)))
		}
	}
}

func (a *app) previewWithdrawal(ctx context.Context, c *client.Client, user gsi.DN) error {
	preview, err := c.Withdraw(ctx, user, true)
	if fault, refused := errors.AsType[*stubs.Fault](err); refused && string(fault.Code) == refusal.RateLimited.Name {
		return fmt.Errorf("%w\nwith --yes there is no preview, and no limit holds the withdrawal up", err)
	} else if err != nil {
		return err
	}
	return a.listing(preview, func(t *text) { a.writeWithdrawal(t, preview) })
}

func (a *app) agreeToWithdraw(ctx context.Context) error {
	if a.terminal() == nil || a.json {
		return errors.New("nothing was ended; to end all of this, add --yes")
	}
	agreed, err := a.confirm(ctx, "End all of this?")
	if err == nil && !agreed {
		err = errors.New("nothing was ended")
	}
	return err
}

func (a *app) writeWithdrawal(t *text, w *stubs.Withdrawal) {
	if w.Done {
		t.line("Ended, in the name of %s:", w.User.String())
	} else {
		t.line("This will end, in the name of %s:", w.User.String())
	}
	t.row("  Shares:", len(w.EndedShares))
	t.row("  Links:", w.Links)
	t.row("  Stored proxies:", w.StoredProxies)
	t.row("  Pending delegations:", w.PendingDelegations)
	t.row("  Renewal orders:", w.Renewals)
	if w.Invitations > 0 {
		t.row("  Unused invitations:", w.Invitations)
	}
	t.row("  Console sign-ins:", w.SignIns)
	t.row("  Loans, lent or borrowed:", w.RevokedLoans)
	if len(w.EndedShares) > 0 {
		t.heading("The shares")
	}
	for _, share := range w.EndedShares {
		t.line("  %s in %s", share.Resource, share.Group.Name)
	}
	if len(w.Suspensions) > 0 {
		t.heading("Memberships stay, but these are suspended, as the group requires a share or a stored proxy")
	}
	for _, g := range w.Suspensions {
		t.line("  %s", g.Name)
	}
	if len(w.Suspensions) > 0 {
		t.line("A group's policy may remove a suspended member. Where it requires a proxy, renew stores one again, from cron too.")
	}
	t.heading("Lent proxies that unmodified services still accept")
	writeLentProxies(t, w.Lent, w.LentProxies)
	if w.Borrowed.Count > 0 {
		t.heading("Borrowed proxies that unmodified services still accept")
		t.line("  %d; the last ends at %s. Tell their lenders if they may be in the wrong hands.", w.Borrowed.Count, a.moment(w.Borrowed.LastEnds))
	}
}
