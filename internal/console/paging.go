package console

import (
	"strconv"

	"github.com/gridshare/gridshare/internal/groups"
)

// How many rows a list shows at once.
const (
	commandList = 5 // each row has a command beneath it
	shortList   = 8 // one of several on a page
	longList    = 25
)

// A pager leads through a list. Its links are empty at either end.
type pager struct {
	Previous, Next         string
	PreviousName, NextName string
	First, Last, Total     int // zero where the length is not known
}

// A listing is one page of a list.
type listing[Row any] struct {
	Rows []Row
	pager
}

// Pager returns the listing's pager, for the template of that name.
func (l listing[Row]) Pager() pager { return l.pager }

// paginate returns the page of rows that the address asks for. The name is that of its parameter and of its section.
func paginate[Row any](v *visit, name string, rows []Row, size int) listing[Row] {
	pages := max(1, (len(rows)+size-1)/size)
	page, _ := strconv.Atoi(v.Query(name)) // anything else asks for the first page
	page = min(max(page, 1), pages)
	start, end := (page-1)*size, min(page*size, len(rows))
	l := listing[Row]{rows[start:end], pager{PreviousName: "Previous", NextName: "Next", First: start + 1, Last: end, Total: len(rows)}}
	if page > 1 {
		l.Previous = v.Link(name, strconv.Itoa(page-1)) + "#" + name
	}
	if page < pages {
		l.Next = v.Link(name, strconv.Itoa(page+1)) + "#" + name
	}
	return l
}

// askedPage is the page of a use case's listing that the address asks for.
func (v *visit) askedPage() groups.Page {
	return groups.Page{Size: longList, After: groups.PageToken(v.Query("after"))}
}

// tokenPager leads through a listing that only goes forwards.
func (v *visit) tokenPager(next groups.PageToken, firstName, nextName string) pager {
	p := pager{PreviousName: firstName, NextName: nextName}
	if v.Query("after") != "" {
		p.Previous = v.Link("after", "")
	}
	if next != "" {
		p.Next = v.Link("after", string(next))
	}
	return p
}
