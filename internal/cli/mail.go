package cli

import (
	"errors"

	"github.com/spf13/cobra"
)

func (a *app) mailCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "mail on|off",
		Short: "Turn the server's mail to you on or off",
		Long: `A server that is set up for it mails you when you must act: about requests to join your
groups, invitations and decisions, and shares of yours that will stop or need your consent.
It writes to the address in your certificate; "gridshare status" shows which.

Turning mail off needs a full proxy, and one last mail confirms it.`,
		Example:   "  gridshare mail off",
		Args:      operands("on|off"),
		ValidArgs: []string{"on", "off"},
		RunE: func(cmd *cobra.Command, args []string) error {
			on := args[0] == "on"
			if !on && args[0] != "off" {
				return usagef("%q: want on or off", args[0])
			}
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			status, err := c.SetMail(cmd.Context(), on)
			if err != nil {
				return err
			}
			if on && !status.Active {
				return errors.New(status.Description)
			}
			return a.result(status, func(t *text) { t.line("%s", status.Description) })
		},
	}
}
