package cli

import (
	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/resource"
)

func (a *app) confirmCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "confirm GROUP [URL]",
		Short: "Let your shares serve a group that someone else has opened",
		Long: `When someone else opens a group to people whom nobody approves, your shares go on serving
those whom they served, and those admitted by hand. Confirm them, or the one of URL, to have
them serve everyone whom the present policy lets in.

"gridshare audit --group GROUP" shows what changed, and who changed it.`,
		Example: `  gridshare confirm optics
  gridshare confirm optics gsiftp://se.example.org/data`,
		Args: operands("GROUP", "[URL]"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var what resource.URL
			if len(args) > 1 {
				if what, err = resource.Parse(args[1]); err != nil {
					return err
				}
			}
			g, err := a.group(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			reply, err := g.Confirm(cmd.Context(), what)
			if err != nil {
				return err
			}
			return a.result(reply, func(t *text) {
				if len(reply.Resources) == 0 {
					t.line("Nothing was waiting for your confirmation in %s.", g.Name)
					return
				}
				for _, confirmed := range reply.Resources {
					t.line("Confirmed %s in %s.", confirmed, g.Name)
				}
				for _, setting := range policyFileOf(reply.Policy).settings(false) {
					t.field("Policy", setting)
				}
			})
		},
	}
}
