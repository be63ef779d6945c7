package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (a *app) linkCommand() *cobra.Command {
	return parentCommand("link", "Let someone with no account read a file or directory",
		a.linkCreateCommand(), a.linkListCommand(), a.linkRevokeCommand())
}

func (a *app) linkCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create URL --until TIME",
		Short: "Print a read-only link to something that you share",
		Long: `Print a read-only link to a file or directory within one of your own gateway shares.
Whoever has the link can read through it with a browser, curl or wget -r, and needs no
account. Each use is in your ledger.

The link is shown only once. It ends at --until, or sooner with its share, your membership,
"gridshare link revoke" or "gridshare withdraw". The server must allow links: see
"gridshare policy".`,
		Example: `  gridshare link create gsiftp://se.example.org/data/run1 --until 7d \
      --label "for Dana"`,
		Args: operands("URL"),
	}
	var order stubs.CreateLink
	var group string
	cmd.Flags().Var(a.untilFlag(&order.Until), "until", "end the link at this date or time, or after this duration")
	cmd.Flags().StringVar(&order.Label, "label", "", "a note for yourself, such as whom it is for")
	cmd.Flags().Var(groupFlag(&group), "group", "use your share in this group (default any of yours)")
	_ = cmd.MarkFlagRequired("until") // the flag exists

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx := cmd.Context()
		if order.Resource, err = resource.Parse(args[0]); err != nil {
			return err
		}
		c, err := a.client(ctx)
		if err != nil {
			return err
		}
		if group != "" {
			g, err := c.Group(ctx, group)
			if err != nil {
				return err
			}
			order.Group = g.Address
		}
		made, err := c.CreateLink(ctx, order)
		if err != nil {
			return err
		}
		defer a.noteLink(made, order.Until)
		return a.result(made, func(t *text) { t.line("%s", made.Address) })
	}
	return cmd
}

func (a *app) noteLink(made *stubs.CreateLinkResponse, asked time.Time) {
	link, sooner := made.Link, ""
	if asked.Sub(link.Ends) > time.Minute {
		sooner = ", which is as long as your share in " + string(link.Group.Name) + " allows"
	}
	a.note("whoever has this link can read %s until %s%s\n"+
		"it serves only while your stored proxy lasts; end it with: gridshare link revoke %s",
		link.Resource, a.moment(link.Ends), sooner, link.ID)
	if strings.HasSuffix(string(made.Address), "/") {
		a.note("%s", hiddenLinksNote(link.Resource))
	}
}

// hiddenLinksNote says when the gateway cannot keep a symbolic link from leading out of a shared directory.
func hiddenLinksNote(shared resource.URL) string {
	const followed = "symbolic links beneath this URL are followed, even out of it"
	if shared.Scheme() == "gsiftp" {
		return "on dCache, " + followed + "; on a Globus server, those that lead out are refused"
	}
	return followed + ", since WebDAV does not show them"
}

func (a *app) linkListCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List your links",
		Long: `List your links that have not ended, newest first. Their addresses are not stored, but
each address holds its link's ID. In "gridshare loans", a link's uses have that ID too.`,
		Example: "  gridshare link list",
		Args:    operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			links, err := c.Links(cmd.Context())
			if err != nil {
				return err
			}
			return a.listing(&stubs.ListLinksResponse{Links: links}, func(t *text) {
				if len(links) == 0 {
					t.line("You have no links. Make one with: gridshare link create URL --until 7d")
				}
				writeLinks(t, "", links)
			})
		},
	}
}

func writeLinks(t *text, indent string, links []stubs.Link) {
	for _, link := range links {
		t.line("%s%s  %s in %s, %s", indent, link.ID, link.Resource, link.Group.Name, t.until(link.Ends))
		if link.Label != "" {
			t.line("%s    %s", indent, link.Label)
		}
		if link.Reason != "" {
			t.line("%s    it serves nothing now: %s", indent, link.Reason)
		}
	}
}

func (a *app) linkRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke ID",
		Short: "End a link",
		Long: `End a link for good, and cut the downloads that are running through it. Give its ID, or the
link itself. A group's owner and managers, and administrators, can end other users' links.`,
		Example: "  gridshare link revoke k4xq2mzt7a",
		Args:    operands("ID"),
		RunE: func(cmd *cobra.Command, args []string) error {
			key := strings.TrimSpace(args[0])
			if _, rest, whole := strings.Cut(key, address.LinkPath); whole {
				key = rest
			}
			id := access.LinkKey(key).ID() // the secret is not sent
			if !id.Valid() {
				return usagef("want a link, or its ID; see yours with: gridshare link list")
			}
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			link, err := c.RevokeLink(cmd.Context(), stubs.LinkID(id))
			if err != nil {
				return err
			}
			return a.result(link, func(t *text) { t.line("The link %s to %s has ended.", link.ID, link.Resource) })
		},
	}
}
