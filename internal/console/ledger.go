package console

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

type ledgerPage struct {
	Days     []ledgerDay
	Pager    pager
	Groups   []groupChoice
	Filtered bool
	Export   string
}

type ledgerDay struct {
	Date  time.Time
	Loans []groups.LoanView
}

type groupChoice struct {
	ID   access.GroupID
	Name access.GroupName
}

func showLedger(v *visit) error {
	export := v.r.URL.Query()
	export.Del("after")
	page := ledgerPage{Export: "/ledger.csv?" + export.Encode()}
	filter, err := v.loanFilter()
	var loans []groups.LoanView
	var next groups.PageToken
	if err == nil {
		loans, next, err = v.groups.Loans(v.ctx(), v.Caller, filter, v.askedPage())
	}
	if why, refused := refusal.From(err); refused {
		v.Problem, v.status = why.Message, statuses[why.Code.Kind] // show the filter again, so that she can correct it
	} else if err != nil {
		return err
	}
	page.Filtered, page.Pager = err != nil || filter != groups.LoanFilter{}, v.tokenPager(next, "Newest", "Older")
	for _, loan := range loans {
		if date := loan.Started.UTC().Truncate(day); len(page.Days) == 0 || !page.Days[len(page.Days)-1].Date.Equal(date) {
			page.Days = append(page.Days, ledgerDay{Date: date})
		}
		today := &page.Days[len(page.Days)-1]
		today.Loans = append(today.Loans, loan)
	}
	if page.Groups, err = v.ledgerGroups(filter.Group, loans); err != nil {
		return err
	}
	return v.render("ledger", "Ledger", page)
}

// ledgerGroups returns the groups to filter by: the user's own, those of the rows, and the one chosen.
// It also notes the names of the members of those groups.
func (v *visit) ledgerGroups(chosen access.GroupID, loans []groups.LoanView) (choices []groupChoice, err error) {
	add := func(id access.GroupID, name access.GroupName) {
		if !slices.ContainsFunc(choices, func(c groupChoice) bool { return c.ID == id }) {
			choices = append(choices, groupChoice{id, name})
		}
	}
	for _, loan := range loans {
		add(loan.Group, loan.GroupName)
	}
	if chosen != "" {
		add(chosen, "(deleted or unknown)")
	}
	for i, choice := range choices {
		g, err := v.groups.Show(v.ctx(), v.Caller, choice.ID)
		if err != nil && !errors.Is(err, refusal.UnknownGroup) { // the ledger outlives its groups
			return nil, err
		}
		choices[i].Name = cmp.Or(g.Name, choice.Name)
		v.names.meetGroup(g)
	}
	own, _, err := v.groups.Find(v.ctx(), v.Caller, groups.Search{MineOnly: true}, groups.Page{Size: groups.MaxPageSize})
	for _, g := range own {
		add(g.ID, g.Name)
	}
	slices.SortStableFunc(choices, func(a, b groupChoice) int { return cmp.Compare(a.Name, b.Name) })
	return choices, err
}

// loanFilter reads the filter in the address. Its dates are whole days in UTC, and both count.
func (v *visit) loanFilter() (filter groups.LoanFilter, err error) {
	invalid := refusal.InvalidValue.Errorf
	if text := v.Query("group"); text != "" {
		var ok bool
		if filter.Group, ok = groups.ParseID[access.GroupID](text); !ok {
			return filter, access.UnknownGroup()
		}
	}
	filter.Kind, filter.OutstandingOnly = access.LoanKind(v.Query("kind")), v.Query("outstanding") != ""
	if !slices.Contains([]access.LoanKind{"", access.LoanProxy, access.LoanGateway}, filter.Kind) {
		return filter, invalid("kind %.40q: want proxy or gateway", filter.Kind)
	}
	if err := filter.Under.UnmarshalText([]byte(v.Query("resource"))); err != nil {
		return filter, invalid("%v", err)
	}
	if filter.Lender, err = v.party("lender"); err != nil {
		return filter, err
	}
	if filter.Borrower, err = v.party("borrower"); err != nil {
		return filter, err
	}
	if filter.Since, err = v.date("from"); err != nil {
		return filter, err
	}
	if filter.Before, err = v.date("to"); !filter.Before.IsZero() {
		filter.Before = filter.Before.Add(day)
	}
	return filter, err
}

// party reads a DN, or "me".
func (v *visit) party(name string) (user gsi.DN, err error) {
	if strings.EqualFold(v.Query(name), "me") {
		return v.Caller.User, nil
	}
	if err := user.UnmarshalText([]byte(v.Query(name))); err != nil {
		return user, refusal.InvalidValue.Errorf("%s: %v", name, err)
	}
	return user, nil
}

func (v *visit) date(name string) (time.Time, error) {
	date, err := time.Parse(time.DateOnly, v.Query(name))
	if err != nil && v.Query(name) != "" {
		return date, refusal.InvalidValue.Errorf("%s %.40q: want a date, as in 2030-01-31", name, v.Query(name))
	}
	return date, nil
}
