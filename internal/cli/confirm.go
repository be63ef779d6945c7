package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) confirmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "confirm GROUP [URL]",
		Short: "Let your shares serve a group that someone else has opened",
		Long: `When someone else opens a group to people whom nobody approves, your shares go on serving
those whom they served, and those admitted by hand. Confirm them, or the one of URL, to have
them serve every member, and whoever the present policy lets in.

On a terminal it first shows that policy and those members, and asks.
"gridshare audit --group GROUP" shows what changed, and who changed it.`,
		Example: `  gridshare confirm optics
  gridshare confirm optics gsiftp://se.example.org/data --dry-run`,
		Args: operands("GROUP", "[URL]"),
	}
	var request stubs.ConfirmShares
	cmd.Flags().BoolVar(&request.DryRun, "dry-run", false, "show what you would agree to, and confirm nothing")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx := cmd.Context()
		if len(args) > 1 {
			if request.Resource, err = resource.Parse(args[1]); err != nil {
				return err
			}
		}
		g, err := a.group(ctx, args[0])
		if err != nil {
			return err
		}
		if a.terminal() != nil && !a.json && !request.DryRun {
			return a.askToConfirm(ctx, g, request.Resource)
		}
		_, err = a.confirmShares(ctx, g, request)
		return err
	}
	return cmd
}

// askToConfirm confirms only the policy that it has shown.
func (a *app) askToConfirm(ctx context.Context, g *client.Group, what resource.URL) error {
	shown, err := a.confirmShares(ctx, g, stubs.ConfirmShares{Resource: what, DryRun: true})
	if err != nil || len(shown.Resources) == 0 {
		return err
	}
	if agreed, err := a.confirm(ctx, "Confirm?"); err != nil || !agreed {
		return errors.Join(err, errors.New("nothing was confirmed"))
	}
	done, err := g.Confirm(ctx, stubs.ConfirmShares{Resource: what, Opening: shown.Opening})
	if err != nil {
		return err
	}
	return a.result(done, func(t *text) { t.line("Confirmed %s in %s.", plural(len(done.Resources), "share"), g.Name) })
}

func (a *app) confirmShares(ctx context.Context, g *client.Group, request stubs.ConfirmShares) (*stubs.ConfirmSharesResponse, error) {
	reply, err := g.Confirm(ctx, request)
	if err != nil {
		return nil, err
	}
	label := "Confirmed"
	if request.DryRun {
		label = "To confirm"
	}
	return reply, a.result(reply, func(t *text) {
		if len(reply.Resources) == 0 {
			t.line("Nothing waits for your confirmation in %s.", g.Name)
			return
		}
		for _, what := range reply.Resources {
			t.field(label, what)
		}
		for _, setting := range policyFileOf(reply.Policy).settings(false) {
			t.field("Policy", setting)
		}
		for _, member := range reply.Members {
			t.field("Newly served", member)
		}
	})
}
