package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) whoamiCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "whoami",
		Short: "Show who the server takes you for",
		Long: `Show who the server takes you for, with the VOMS attributes that it has verified.

With no server set, it shows your credential as "gridshare inspect" does.`,
		Example: `  gridshare whoami
  gridshare whoami --json | jq -r .user`,
		Args: operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			if a.serverURL() == "" {
				credential, err := a.paths().Credential(a.Now(), a.passphrase(ctx))
				if err != nil {
					return err
				}
				a.note("no server is set, so this is your credential as it looks from here")
				return a.showChain("your credential", credential.Chain)
			}
			c, err := a.client(ctx)
			if err != nil {
				return err
			}
			me, err := c.WhoAmI(ctx)
			if err != nil {
				return err
			}
			if a.credential == nil {
				return a.showTokenUser(ctx, me)
			}
			return a.result(me, func(t *text) {
				t.field("User", me.User)
				t.field("Issuer", me.Issuer)
				t.field("Expires", a.moment(me.Expires))
				t.field("Limited", yesNo(me.Limited))
				for _, fqan := range me.FQANs {
					t.field("VOMS", fqan)
				}
				t.field("VOMS problem", me.AttributeProblem)
				t.field("Administrator", yesNo(me.Administrator))
				t.field("Server", a.serverURL())
			})
		},
	}
}
