package cli

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) whyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why URL",
		Short: "Explain whether you can reach a resource, and how",
		Long: `Explain whether you can reach a resource: natively, through which group and lender,
or what is missing and how to get it. It borrows nothing. With no access, the exit status is 1.`,
		Example: "  gridshare why gsiftp://se.example.org/data",
		Args:    operands("URL"),
	}
	var user gsi.DN
	cmd.Flags().Var(dnFlag(&user), "user", "ask about this user, as only hosts that the administrator names may")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[0])
		if err != nil {
			return err
		}
		c, err := a.client(cmd.Context())
		if err != nil {
			return err
		}
		answer, err := c.CheckAccess(cmd.Context(), what, user)
		if err != nil {
			return err
		}
		meta, err := c.MetaPolicy(cmd.Context())
		if err != nil {
			return err
		}
		if err := a.listing(answer, func(t *text) { writeAccess(t, answer, meta.SiteModel) }); err != nil || answer.Allowed {
			return err
		}
		if !meta.SiteModel {
			return fmt.Errorf("no access to %s through a group", what)
		}
		return fmt.Errorf("no access to %s", what)
	}
	return cmd
}

func writeAccess(t *text, answer *stubs.CheckAccessResponse, siteModel bool) {
	t.field("User", answer.User)
	t.field("Resource", answer.Resource)
	overall, native := yesNo(answer.Allowed), yesNo(answer.Native)
	if !siteModel {
		native = "unknown"
		if !answer.Allowed {
			overall = "not through a group"
		}
	}
	t.field("Access", overall)
	t.field("Natively", native+": "+answer.NativeReason)
	for _, route := range answer.Routes {
		t.about(route.Group)
		t.field("Through "+cmp.Or(string(route.GroupName), "an unlisted group"), describeRoute(t, route))
	}
	if len(answer.Routes) == 0 {
		t.field("Through a group", "no: no group in sight shares it")
	}
}

func describeRoute(t *text, route stubs.Route) string {
	switch {
	case !route.Allowed:
		return "no: " + route.Reason
	case route.Lender.IsZero():
		return "yes"
	case route.Gateway:
		return fmt.Sprintf("yes: by the gateway (gridshare ls, cp or url), from %s", t.person(route.Lender))
	}
	return fmt.Sprintf("yes: by a loan (gridshare borrow), from %s", t.person(route.Lender))
}
