package groups

import (
	"cmp"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
)

const (
	defaultPageSize = 100
	// MaxPageSize bounds the work and the reply of one call. A larger page is cut to it, and has a successor.
	MaxPageSize = 1000
)

// PageToken marks where a page ended. It is empty after the last page.
type PageToken string

// Page asks for a part of a listing. The zero value is the first page, of the default size.
type Page struct {
	Size  int
	After PageToken
}

func (p Page) complete() (Page, error) {
	if p.Size < 0 {
		return p, refusal.InvalidValue.Errorf("the page size cannot be negative")
	}
	if _, ok := ParseID[access.EventID](string(p.After)); p.After != "" && !ok {
		return p, refusal.InvalidValue.Errorf("the page token is not one that this service gave")
	}
	p.Size = min(cmp.Or(p.Size, defaultPageSize), MaxPageSize)
	return p, nil
}

// window asks for one row more than the page holds, to learn whether it has a successor.
func (p Page) window(since, before time.Time) store.Window {
	return store.Window{Since: since, Before: before, BeforeID: string(p.After), Limit: p.Size + 1}
}

// cut trims rows to the page, and returns the token of the next one if any were left over.
func cut[Row any, ID ~string](rows []Row, page Page, id func(Row) ID) ([]Row, PageToken) {
	if len(rows) <= page.Size {
		return rows, ""
	}
	return rows[:page.Size], PageToken(id(rows[page.Size-1]))
}
