package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) metaPolicyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "policy",
		Short: "Show the meta policy: the administrator's rules for all groups",
		Long: `Show the meta policy: the administrator's rules for all groups.

For one group's own rules, see "gridshare group policy".`,
		Example: "  gridshare policy",
		Args:    operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			meta, err := c.MetaPolicy(cmd.Context())
			if err != nil {
				return err
			}
			return a.result(meta, func(t *text) { writeMetaPolicy(t, meta) })
		},
	}
}

func writeMetaPolicy(t *text, meta *stubs.MetaPolicy) {
	limit := func(name string, set bool, value any) {
		if !set {
			value = "no limit"
		}
		t.field(name, value)
	}
	limit("Most groups", meta.MaxGroups > 0, meta.MaxGroups)
	limit("Most groups per user", meta.MaxGroupsPerUser > 0, meta.MaxGroupsPerUser)
	limit("Longest group", meta.MaxGroupLifetime > 0, span(meta.MaxGroupLifetime))
	limit("Longest delegation", meta.MaxDelegationLifetime > 0, span(meta.MaxDelegationLifetime))
	limit("Longest loan", meta.MaxLoanLifetime > 0, span(meta.MaxLoanLifetime))
	t.field("May create", cmp.Or(meta.MayCreate, "anyone"))
	if meta.TokenUsersMayCreate != nil {
		t.field("Token users may create", yesNo(*meta.TokenUsersMayCreate))
	}
	t.field("May lend", cmp.Or(meta.MayLend, "anyone"))
	t.field("Only the creator deletes", yesNo(meta.OnlyCreatorDeletes))
	t.field("Delete only when empty", yesNo(meta.DeleteOnlyWhenEmpty))
	t.field("Proxy loans", yesNo(meta.ProxyLoans == nil || *meta.ProxyLoans))
	t.field("Limited proxies may grant", yesNo(meta.LimitedProxiesMayGrant == nil || *meta.LimitedProxiesMayGrant))
	t.field("Links", yesNo(meta.AllowLinks))
	if meta.AllowLinks {
		t.field("Longest link", span(meta.MaxLinkLifetime))
	}
	t.field("Site model", yesNo(meta.SiteModel))
	if meta.SiteModel {
		t.field("Admits unlisted resources", yesNo(meta.AdmitUnlistedResources))
	}
	for _, user := range meta.Administrators {
		t.field("Administrator", user)
	}
	for _, user := range meta.BannedUsers {
		t.field("Banned", user)
	}
}
