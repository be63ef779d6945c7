package cli

import (
	"iter"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/screen"
)

const (
	defaultLimit = 50
	maxPageSize  = 1000 // as many rows as a server sends at once
)

// paging picks one page of a long listing.
type paging struct{ limit, page uint16 }

func addPagingFlags(cmd *cobra.Command) *paging {
	p := new(paging)
	cmd.Flags().Uint16Var(&p.limit, "limit", defaultLimit, "`rows` on a page; 0 for all")
	cmd.Flags().Uint16Var(&p.page, "page", 1, "the `number` of the page to show")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if p.page == 0 || (p.page > 1 && p.limit == 0) {
			return usagef("--page counts from 1, and needs a --limit above 0")
		}
		return nil
	}
	return p
}

// fetchSize has one row to spare, to learn whether another page follows.
func (p paging) fetchSize() int {
	if p.limit == 0 {
		return maxPageSize
	}
	return min(int(p.limit)*int(p.page)+1, maxPageSize)
}

// printPage prints the chosen page of rows under its heading, and says when another follows.
func printPage[T any](a *app, p *paging, all iter.Seq2[T, error], columns []screen.Column, write func(*text, T)) error {
	var rows []T
	skip := int(p.limit) * int(p.page-1)
	for row, err := range all {
		if err != nil {
			return err
		}
		if skip--; skip >= 0 {
			continue
		}
		if p.limit > 0 && len(rows) == int(p.limit) {
			defer a.note("there is more; see it with --page %d, or all with --limit 0", int(p.page)+1)
			break
		}
		rows = append(rows, row)
	}
	if len(rows) == 0 {
		a.note("nothing found")
	}
	return a.listing(rows, func(t *text) {
		t.header(columns...)
		for _, row := range rows {
			write(t, row)
		}
	})
}
