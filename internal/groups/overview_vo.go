package groups

import (
	"cmp"
	"context"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Survey is the whole VO in figures.
type Survey struct {
	Groups, Unlisted    int
	Users, Suspended    int // each user counts once, however many groups she is in
	Shares, Unavailable int
	Stored              int     // live proxies that groups hold
	Lent                int     // unexpired proxies that the groups have lent
	Expiring            []Place // soonest first
}

// Survey counts the whole VO, for an administrator.
func (s *Service) Survey(ctx context.Context, caller access.Caller) (survey Survey, err error) {
	if !s.Meta.IsAdministrator(caller.User) {
		return survey, refusal.NotPermitted.Errorf("only administrators see the whole VO; the server's meta policy names them")
	}
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		ids, err := tx.GroupIDs(store.GroupQuery{})
		if err != nil {
			return err
		}
		survey = Survey{}
		users, suspended := map[gsi.DN]bool{}, map[gsi.DN]bool{}
		err = eachSeen(tx, rules, ids, caller.User, func(g *access.Group) error {
			profile := profileOf(rules, g, caller.User)
			for _, m := range profile.Joined {
				if users[m.User] = true; m.Status == access.StatusSuspended {
					suspended[m.User] = true
				}
			}
			survey.count(rules, g, profile)
			lent, err := tx.Outstanding(g.ID, gsi.DN{}, resource.URL{}, rules.Now)
			survey.Lent += lent.Count
			return err
		})
		survey.Users, survey.Suspended = len(users), len(suspended)
		return err
	})
	slices.SortStableFunc(survey.Expiring, func(a, b Place) int {
		return cmp.Or(a.ProxyExpires.Compare(b.ProxyExpires), cmp.Compare(a.User.String(), b.User.String()))
	})
	return survey, err
}

func (s *Survey) count(rules access.Rules, g *access.Group, profile Profile) {
	if s.Groups++; g.Policy.Unlisted {
		s.Unlisted++
	}
	for _, share := range profile.Shares {
		if s.Shares++; share.Problem != "" {
			s.Unavailable++
		}
	}
	for _, m := range profile.Members {
		if m.ProxyExpires.After(rules.Now) {
			s.Stored++
		}
		if rules.RunsOut(g, g.Members[m.User]) {
			s.Expiring = append(s.Expiring, Place{g.Charter, m})
		}
	}
}
