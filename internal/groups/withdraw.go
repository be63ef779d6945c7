package groups

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A Withdrawal is what Withdraw ends, and what it cannot.
type Withdrawal struct {
	User               gsi.DN
	Shares             []EndedShare
	Links              int
	StoredProxies      int
	PendingDelegations int
	Renewals           int
	Invitations        int // single-use ones that nobody has used
	SignIns            int // with links to the console that are not used yet
	RevokedLoans       int
	SuspendedIn        []access.Charter // the groups that require what she no longer gives

	// Unmodified services accept these proxies until they expire.
	Lent        Outstanding
	LentProxies []LoanView // the newest of them
	Borrowed    Outstanding
}

// An EndedShare is a share that a withdrawal ends.
type EndedShare struct {
	Group    access.Charter
	Resource resource.URL
}

// errDryRun rolls a withdrawal back.
var errDryRun = errors.New("dry run")

// Withdraw ends all that acts in a user's name, in one transaction. Her memberships stay.
// A dry run does the same and rolls it back, so what it shows is what the real one would do.
func (s *Service) Withdraw(ctx context.Context, caller access.Caller, user gsi.DN, dryRun bool) (w Withdrawal, err error) {
	err = s.write(ctx, caller, &access.Event{Action: access.ActionWithdraw, User: user}, func(tx *store.Tx, rules access.Rules) error {
		if err := rules.MayWithdraw(caller, user); err != nil {
			return err
		}
		w = Withdrawal{User: user}
		if err := s.withdraw(tx, rules, caller, &w); err != nil || !dryRun {
			return err
		}
		return errDryRun
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return w, err
}

func (s *Service) withdraw(tx *store.Tx, rules access.Rules, caller access.Caller, w *Withdrawal) (err error) {
	if w.RevokedLoans, err = tx.CountOpenLoansOf(w.User, rules.Now); err != nil {
		return err
	}
	links, err := linksOf(tx, rules, w.User) // they end with her shares
	if err != nil {
		return err
	}
	w.Links = len(links)
	ids, err := tx.GroupIDs(store.GroupQuery{Member: w.User})
	if err != nil {
		return err
	}
	for _, id := range ids {
		if err := s.withdrawFrom(tx, rules, caller, id, w); err != nil {
			return err
		}
	}
	loose, err := tx.LooseDelegations(w.User)
	if err != nil {
		return err
	}
	for _, d := range loose {
		if err := tx.DeleteDelegation(w.User, d.ID); err != nil {
			return err
		}
	}
	w.StoredProxies += len(loose)
	if w.PendingDelegations, err = tx.DeletePendingKeysOf(w.User); err != nil {
		return err
	}
	if w.SignIns, err = tx.CountSignIns(w.User, rules.Now); err != nil {
		return err
	}
	if err := tx.DeleteSignInsOf(w.User); err != nil {
		return err
	}
	if err := w.addWhatIsOut(tx, rules); err != nil {
		return err
	}
	return s.record(tx, rules, nil, access.Event{
		Action: access.ActionWithdraw, Actor: caller.User, From: caller.From, User: w.User,
		Detail: fmt.Sprintf("ended shares: %d, stored proxies: %d, pending delegations: %d, renewals: %d, sign-ins: %d, loans: %d",
			len(w.Shares), w.StoredProxies, w.PendingDelegations, w.Renewals, w.SignIns, w.RevokedLoans),
	})
}

func (s *Service) withdrawFrom(tx *store.Tx, rules access.Rules, caller access.Caller, id access.GroupID, w *Withdrawal) error {
	g, err := tx.Group(id)
	if err != nil {
		return err
	}
	c := rules.Edit(g, caller)
	if m := c.Group.Members[w.User]; m != nil && !c.Ended {
		for _, share := range m.Shares {
			w.Shares = append(w.Shares, EndedShare{g.Charter, share.Resource})
		}
		w.Invitations += len(rules.OpenInvitations(c.Group, w.User))
		if m.Proxy != nil {
			w.StoredProxies++
		}
		if m.Renewal != nil {
			w.Renewals++
		}
	}
	settled := len(c.Events)
	c.Withdraw(w.User)
	if err := s.commit(tx, g, c); err != nil {
		return err
	}
	suspends := func(e access.Event) bool { return e.Action == access.ActionMemberSuspend && e.User == w.User }
	if slices.ContainsFunc(c.Events[settled:], suspends) {
		w.SuspendedIn = append(w.SuspendedIn, g.Charter)
	}
	return nil
}

func (w *Withdrawal) addWhatIsOut(tx *store.Tx, rules access.Rules) error {
	loans, lent, err := tx.UnexpiredProxies(w.User, rules.Now, maxListedProxies)
	if err != nil {
		return err
	}
	for _, loan := range loans {
		w.LentProxies = append(w.LentProxies, LoanView{loan, loan.Status(rules.Now)})
	}
	w.Lent = lent
	w.Borrowed, err = tx.BorrowedProxies(w.User, rules.Now)
	return err
}
