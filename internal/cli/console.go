package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) consoleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "console",
		Short: "Print a link that signs you in to the web console",
		Long: `Print a link that signs you in to the web console. Open it in a browser on any machine.

The link works once, within five minutes, for whoever has it. The sign-in lasts 12 hours
at most, and ends sooner if the credential that you use here expires or is revoked.`,
		Example: `  gridshare console
  xdg-open "$(gridshare console)"`,
		Args: operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			link, err := c.ConsoleLink(cmd.Context())
			if err != nil {
				return err
			}
			defer a.note("the link works once, until %s, and signs in whoever has it as %s", a.moment(link.Expires), c.User())
			return a.result(link, func(t *text) { t.line("%s", link.Link) })
		},
	}
}
