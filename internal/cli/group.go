package cli

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) groupCommand() *cobra.Command {
	return parentCommand("group", "Create, look at and manage groups",
		a.groupCreateCommand(), a.groupListCommand(), a.groupShowCommand(),
		a.groupPolicyCommand(), a.groupTransferCommand(), a.groupDeleteCommand())
}

func (a *app) groupCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create a group, with you as its owner and first member",
		Long: `Create a group, with you as its owner and first member.

NAME is up to 64 lower-case letters, digits, dots, dashes and underscores.
A proxy of yours is stored only if the policy requires one.`,
		Example: `  gridshare group create optics
  gridshare group create optics --admission open --min-shares 1
  gridshare group create workshop --policy workshop.toml --lifetime 14d`,
		Args: operands("NAME"),
	}
	var request stubs.CreateGroup
	cmd.Flags().Var(lifetimeFlag(&request.Lifetime), "lifetime", "delete the group after this long (default as long as the server allows)")
	policyFlags := addPolicyFlags(cmd)
	signing := a.addSigningFlags(cmd, "proxy-lifetime")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		policy, err := policyFlags.apply(stubs.GroupPolicy{})
		if err != nil {
			return err
		}
		c, err := a.client(ctx)
		if err != nil {
			return err
		}
		request.Name, request.Policy = stubs.GroupName(args[0]), &policy
		g, err := c.CreateGroup(ctx, request)
		if err != nil {
			return err
		}
		summary := g.GroupSummary
		if g.Policy.RequireProxy {
			delegation, err := g.Delegate(ctx, signing.options(ctx, g))
			if err != nil {
				return fmt.Errorf("%s was created, but requires a proxy of yours: %w\nstore one with: gridshare renew %[1]s", g.Name, err)
			}
			signing.report(ctx, g, delegation)
			summary.Membership = &delegation.Member
		}
		a.noteSuspension(g, summary.Membership)
		return a.result(summary, func(t *text) {
			t.line("Created %s at %s", g.Name, g.Address)
			if !g.Ends.IsZero() {
				t.line("It ends at %s.", a.moment(g.Ends))
			}
		})
	}
	return cmd
}

func (a *app) groupPolicyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy GROUP",
		Short: "Show or change a group's policy",
		Long: `Show or change a group's policy. Only its owner changes it.

With no flag, it prints the policy as TOML that --policy reads back. A flag changes
only its own key; --policy replaces them all. No policy widens a lender's terms. If it
lets in more people without approval, other lenders' shares serve those only once they confirm.`,
		Example: `  gridshare group policy optics --max-members 20 --max-loan-lifetime 2h
  gridshare group policy optics --may-join '"/optics" in fqans'
  gridshare group policy optics --may-join ''

  gridshare group policy optics > optics.toml
  gridshare group policy optics --policy optics.toml`,
		Args: operands("GROUP"),
	}
	policyFlags := addPolicyFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		policy, err := g.WholePolicy(cmd.Context())
		if err != nil {
			return err
		}
		if policyFlags.given() {
			wanted, err := policyFlags.apply(*policy)
			if err != nil {
				return err
			}
			old := policy
			if policy, err = g.SetPolicy(cmd.Context(), wanted); err != nil {
				return err
			}
			policy.ProxyLoans = cmp.Or(policy.ProxyLoans, old.ProxyLoans) // the reply has it only if it was changed
			policy.AdmitTokens = cmp.Or(policy.AdmitTokens, old.AdmitTokens)
			tokensLetIn := wanted.AdmitTokens != nil && *wanted.AdmitTokens
			if policy.Admission == stubs.AdmissionOpen && (old.Admission != stubs.AdmissionOpen || tokensLetIn) {
				defer a.note("your own shares serve whoever joins; other lenders' serve newcomers once they run: gridshare confirm %s", g.Name)
			}
		}
		return a.result(policy, func(t *text) {
			for _, setting := range policyFileOf(*policy).settings(true) {
				t.verbatim(setting)
			}
		})
	}
	return cmd
}

func (a *app) groupTransferCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "transfer GROUP USER",
		Short:   "Hand a group over to another member",
		Long:    "Hand a group over to another member. You stay on as a manager.",
		Example: `  gridshare group transfer optics 'Bob Example'`,
		Args:    operands("GROUP", "USER"),
		RunE: a.onMember(func(cmd *cobra.Command, g *client.Group, user gsi.DN, _ []string) error {
			return a.setRole(cmd.Context(), g, user, stubs.RoleOwner)
		}),
	}
}

func (a *app) groupDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delete GROUP",
		Short: "Delete a group, with its shares and stored proxies",
		Long:  "Delete a group, with its shares and stored proxies. Its loans stay in the ledger.",
		Example: `  gridshare group delete optics --dry-run
  gridshare group delete optics`,
		Args: operands("GROUP"),
	}
	dryRun := cmd.Flags().Bool("dry-run", false, "show what would go, and delete nothing")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		if *dryRun {
			defer a.note("nothing was deleted; without --dry-run, all of this goes")
			return a.showGroup(cmd.Context(), g)
		}
		left, err := g.Delete(cmd.Context())
		if err != nil {
			return err
		}
		return a.reportRemoval(g.Address, left, "Deleted %s.", g.Name)
	}
	return cmd
}
