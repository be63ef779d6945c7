package console

import (
	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
)

type adminPage struct {
	groups.Survey
	Checks      []check
	Authorities listing[check]
	RunningOut  listing[groups.Place]
	Refusals    []access.Event
}

func showAdmin(v *visit) error {
	survey, err := v.groups.Survey(v.ctx(), v.Caller)
	if err != nil {
		return err
	}
	refusals, _, err := v.groups.Events(v.ctx(), v.Caller, groups.EventFilter{RefusalsOnly: true}, groups.Page{Size: shortList})
	if err != nil {
		return err
	}
	authorities := v.checkAuthorities()
	return v.render("admin", "Administration", adminPage{
		Survey: survey, Checks: v.checkServer(authorities), Refusals: refusals,
		Authorities: paginate(v, "authorities", authorities, shortList),
		RunningOut:  paginate(v, "expiring", survey.Expiring, shortList),
	})
}
