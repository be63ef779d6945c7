package cli

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/screen"
	"github.com/gridshare/gridshare/pkg/gsi"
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
  gridshare loans --borrower 'Bob Example' --limit 0 --json`,
		Args: operands(),
	}
	var filter stubs.ListLoans
	var group string
	var lender, borrower userArgument
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(groupFlag(&group), "group", "only in this group")
	flags.Var(userFlag(&lender), "lender", "only from this lender")
	flags.Var(userFlag(&borrower), "borrower", "only to this borrower")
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
		var recent []stubs.Loan
		if lender.name != "" || borrower.name != "" {
			newest := filter
			newest.PageSize = maxPageSize
			if recent, err = firstLoans(cmd.Context(), c, newest); err != nil {
				return err
			}
		}
		if filter.Lender, err = a.memberOfAny(cmd.Context(), group, lender, recent...); err != nil {
			return err
		}
		if filter.Borrower, err = a.memberOfAny(cmd.Context(), group, borrower, recent...); err != nil {
			return err
		}
		filter.PageSize = paging.fetchSize()
		return printPage(a, paging, c.Loans(cmd.Context(), filter), loanColumns, writeLoan)
	}
	return cmd
}

var loanColumns = []screen.Column{
	stays("LOAN"), stays("STARTED"), optional("ENDS"), stays("STATUS"), optional("GROUP"), stays("USE"), beneath("RESOURCE"),
	optional("FROM"), stays("BORROWER"), stays("LENDER"),
}

func writeLoan(t *text, l stubs.Loan) {
	use := toned[string]{value: describeUse(l)}
	if t.brief && l.HTTPStatus != 0 {
		use.value = fmt.Sprintf("%s %d", l.Method, l.HTTPStatus)
		if l.Bytes > 0 && (l.Method == http.MethodGet || l.Method == http.MethodPut) {
			use.value += ", " + humanize.Bytes(uint64(l.Bytes))
		}
	}
	if l.HTTPStatus >= http.StatusBadRequest {
		use.tone = screen.Bad
	}
	t.about(l.Group)
	t.row(l.ID, l.Started, l.Ends, state(l.Status), l.GroupName, use, l.Resource, l.From, l.Borrower, l.Lender)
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
		return printPage(a, paging, c.Events(cmd.Context(), filter), eventColumns, writeEvent)
	}
	return cmd
}

var eventColumns = []screen.Column{
	stays("TIME"), stays("ACTION"), stays("REFUSAL"), optional("GROUP"), optional("FROM"), stays("BY"), stays("CONCERNING"),
	beneath("RESOURCE"), beneath("DETAIL"),
}

func writeEvent(t *text, e stubs.Event) {
	detail := t.mention(e.Detail, e.Borrower)
	if e.Loan != "" {
		detail = strings.TrimSuffix(fmt.Sprintf("loan %s, %s", t.show(e.Loan), detail), ", ")
	}
	if t.brief && e.User == e.Actor {
		e.User = gsi.DN{}
	}
	t.about(e.Group)
	t.row(e.Time, e.Action, toned[string]{e.Refusal, screen.Bad}, e.GroupName, e.From, e.Actor, e.User, e.Resource, detail)
}

func (a *app) revokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "revoke LOAN",
		Short: "End a loan early",
		Long: `End a loan early. Its lender, its borrower and the group's managers may.

The gateway and resources that check loans refuse it from then on. An unmodified service
accepts a lent proxy until it expires.`,
		Example: `  gridshare loans --outstanding
  gridshare revoke 8a6b1c07`,
		Args: operands("LOAN"),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.client(cmd.Context())
			if err != nil {
				return err
			}
			id, err := loanID(cmd.Context(), c, args[0])
			if err != nil {
				return err
			}
			loan, err := c.RevokeLoan(cmd.Context(), id)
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
