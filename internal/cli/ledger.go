package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// groupAddress takes a URL as it is, since the records of a group outlive it.
func (a *app) groupAddress(ctx context.Context, nameOrURL string) (stubs.URI, error) {
	if nameOrURL == "" || strings.Contains(nameOrURL, "/") {
		return stubs.URI(nameOrURL), nil
	}
	g, err := a.group(ctx, nameOrURL)
	if err != nil {
		return "", err
	}
	return g.Address, nil
}

func (a *app) loansCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "loans",
		Short: "Show who borrowed what, when and from where",
		Long: `Show who borrowed what, when and from where, newest first: your loans as lender or
borrower, and those of the groups that you manage. Each request through the gateway is a row too.

A time is a date, an RFC 3339 time, or a duration before now. Name a deleted group by its URL.`,
		Example: `  gridshare loans --outstanding
  gridshare loans --group optics --since 7d
  gridshare loans --borrower '/DC=org/DC=example/CN=Bob Example' --limit 0 --json`,
		Args: operands(),
	}
	var filter stubs.ListLoans
	var group string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(groupFlag(&group), "group", "only in this group")
	flags.Var(dnFlag(&filter.Lender), "lender", "only from this lender")
	flags.Var(dnFlag(&filter.Borrower), "borrower", "only to this borrower")
	flags.Var(resourceFlag(&filter.Resource), "resource", "only of this resource, or what lies beneath it")
	flags.Var(flagOf(&filter.Kind, "kind", func(text string) (stubs.LoanKind, error) {
		return oneOf(text, stubs.LoanKindProxy, stubs.LoanKindGateway)
	}), "kind", "only of this kind: proxy or gateway")
	flags.BoolVar(&filter.OutstandingOnly, "outstanding", false, "only running requests and unexpired proxies, revoked ones too")
	flags.Var(a.agoFlag(&filter.Since), "since", "only those started at or after this time")
	flags.Var(a.agoFlag(&filter.Before), "before", "only those started before this time")
	paging := addPagingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := a.client(cmd.Context())
		if err != nil {
			return err
		}
		if filter.Group, err = a.groupAddress(cmd.Context(), group); err != nil {
			return err
		}
		filter.PageSize = paging.fetchSize()
		heading := []any{"LOAN", "STARTED", "ENDS", "STATUS", "GROUP", "USE", "RESOURCE", "FROM", "BORROWER", "LENDER"}
		return printPage(a, paging, c.Loans(cmd.Context(), filter), heading, func(l stubs.Loan) []any {
			return []any{l.ID, stamp(l.Started), stamp(l.Ends), l.Status, l.GroupName, describeUse(l), l.Resource, l.From, l.Borrower, l.Lender}
		})
	}
	return cmd
}

func describeUse(loan stubs.Loan) string {
	switch {
	case loan.Kind == stubs.LoanKindGateway && loan.HTTPStatus != 0:
		return fmt.Sprintf("%s %d, %d B", loan.Method, loan.HTTPStatus, loan.Bytes)
	case loan.Kind == stubs.LoanKindGateway:
		return loan.Method
	case loan.Jobs:
		return "full proxy"
	}
	return "proxy"
}

func (a *app) auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Show the changes and refusals that concern you",
		Long: `Show the audit log, newest first: the changes and refusals that concern you, and those
in the groups that you manage.

A time is a date, an RFC 3339 time, or a duration before now. Name a deleted group by its URL.`,
		Example: `  gridshare audit --group optics
  gridshare audit --refusals --since 24h`,
		Args: operands(),
	}
	var filter stubs.ListEvents
	var group string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(groupFlag(&group), "group", "only in this group")
	flags.BoolVar(&filter.RefusalsOnly, "refusals", false, "only what was refused")
	flags.Var(a.agoFlag(&filter.Since), "since", "only at or after this time")
	flags.Var(a.agoFlag(&filter.Before), "before", "only before this time")
	paging := addPagingFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := a.client(cmd.Context())
		if err != nil {
			return err
		}
		if filter.Group, err = a.groupAddress(cmd.Context(), group); err != nil {
			return err
		}
		filter.PageSize = paging.fetchSize()
		heading := []any{"TIME", "ACTION", "REFUSAL", "GROUP", "FROM", "BY", "CONCERNING", "RESOURCE", "DETAIL"}
		return printPage(a, paging, c.Events(cmd.Context(), filter), heading, func(e stubs.Event) []any {
			if e.Loan != "" {
				e.Detail = strings.TrimSuffix(fmt.Sprintf("loan %s, %s", e.Loan, e.Detail), ", ")
			}
			return []any{stamp(e.Time), e.Action, e.Refusal, e.GroupName, e.From, e.Actor, e.User, e.Resource, e.Detail}
		})
	}
	return cmd
}

func (a *app) revokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke LOAN",
		Short: "End a loan early",
		Long: `End a loan early. Its lender, its borrower and the group's managers may.

The gateway and resources that check loans refuse it from then on. An unmodified service
accepts a lent proxy until it expires.`,
		Example: `  gridshare loans --outstanding
  gridshare revoke 019b76da-a800-7c3e-9f41-5d2e8a6b1c07`,
		Args: operands("LOAN"),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			loan, err := c.RevokeLoan(cmd.Context(), stubs.LoanID(strings.TrimSpace(args[0])))
			if err != nil {
				return err
			}
			if loan.Kind == stubs.LoanKindProxy && loan.Ends.After(a.Now()) {
				defer a.note("an unmodified service still accepts the proxy until %s", a.moment(loan.Ends))
			}
			return a.result(loan, func(t *text) {
				if loan.Status == stubs.LoanStatusEnded {
					t.line("Loan %s had already ended, at %s.", loan.ID, stamp(loan.Ends))
					return
				}
				t.line("Loan %s to %s is revoked.", loan.ID, loan.Borrower)
			})
		},
	}
}
