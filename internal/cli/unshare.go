package cli

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

func (a *app) unshareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unshare GROUP URL",
		Short: "End a share",
		Long: `End a share. The resource stays in the group if another member shares it too.

The group keeps your stored proxy until that expires or you leave, and lends it for nothing else.
Once nothing needs it, a plain renew lets it expire.`,
		Example: `  gridshare unshare optics gsiftp://se.example.org/data
  gridshare unshare optics gsiftp://se.example.org/data --lender 'Bob Example'`,
		Args: operands("GROUP", "URL"),
	}
	var named userArgument
	cmd.Flags().Var(userFlag(&named), "lender", "end this member's share, in a group that you manage")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[1])
		if err != nil {
			return err
		}
		g, err := a.group(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		lender, err := a.member(cmd.Context(), g, named)
		if err != nil {
			return err
		}
		left, err := g.Unshare(cmd.Context(), what, lender)
		if err != nil {
			return err
		}
		defer a.warnOfCoveringShares(cmd.Context(), g, cmp.Or(lender, a.connected.User()), what)
		return a.reportRemoval(g.Address, left, "Ended the share of %s in %s.", what, g.Name)
	}
	return cmd
}

// warnOfCoveringShares points out that the same lender still shares the resource in another spelling, or a
// directory above it.
func (a *app) warnOfCoveringShares(ctx context.Context, g *client.Group, lender gsi.DN, what resource.URL) {
	entry, err := g.Show(ctx)
	if err != nil {
		a.warn("cannot check the other shares in %s: %v", g.Name, err)
		return
	}
	for _, other := range entry.SharedResources {
		if other.Lender == lender && slices.ContainsFunc(what.Spellings(), other.Resource.Covers) {
			a.warn("members still reach it through the share of %s: %s", other.Resource, describeTerms(other.Terms))
		}
	}
}
