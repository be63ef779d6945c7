package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/lookalike"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Commands take what listings print: a person's name for her DN, and a short ID for a loan's.

// maxCandidates is how many users or loans an error lists.
const maxCandidates = 10

// A userArgument is a user as someone typed her: by DN, or by name. Its zero value is nobody.
type userArgument struct {
	dn   gsi.DN
	name string
}

// parseUser takes for a name what cannot be meant as a DN.
func parseUser(text string) (userArgument, error) {
	if name := strings.TrimSpace(text); name != "" && name[0] != '/' && !strings.Contains(name, "=") {
		return userArgument{name: name}, nil
	}
	dn, err := gsi.ParseDN(text)
	return userArgument{dn: dn}, err
}

func userFlag(into *userArgument) parsedFlag { return flagOf(into, "USER", parseUser) }

// usersFlag is repeated, never split, since a DN may hold commas.
func usersFlag(into *[]userArgument) parsedFlag {
	return flagOf(into, "USER", func(text string) ([]userArgument, error) {
		user, err := parseUser(text)
		return append(*into, user), err
	})
}

// member returns the DN of a user whom a group lists: as a member, a request, an invitation or a ban.
func (a *app) member(ctx context.Context, g *client.Group, who userArgument) (gsi.DN, error) {
	if who.name == "" {
		return who.dn, nil
	}
	entry, err := g.Show(ctx)
	if err != nil {
		return gsi.DN{}, err
	}
	where := "in " + string(g.Name)
	if m := entry.Group.Membership; m == nil || m.Role == stubs.RoleMember { // requests, invitations and bans are hidden from her
		where = "whom you can see " + where
	}
	return a.identify(ctx, who.name, where, entry.Members)
}

// memberOfAny is member for the group that a --group flag names, or else for all of the user's.
// The parties to loans count too, since they may have left since.
func (a *app) memberOfAny(ctx context.Context, group string, who userArgument, loans ...stubs.Loan) (gsi.DN, error) {
	if who.name == "" {
		return who.dn, nil
	}
	entries, err := a.groupOrOwn(ctx, group)
	if err != nil {
		return gsi.DN{}, err
	}
	known := membersOf(entries...)
	for _, loan := range loans {
		known = append(known, stubs.Member{User: loan.Lender}, stubs.Member{User: loan.Borrower})
	}
	return a.identify(ctx, who.name, "in "+cmp.Or(group, "your groups"), known)
}

// identify returns the one user who has a name, in any case. Another whose name only looks like it makes it ambiguous.
// A token user chooses her own name, so where that is part of someone else's, her issuer must be given too.
func (a *app) identify(ctx context.Context, typed, where string, known []stubs.Member) (gsi.DN, error) {
	known, err := a.distinctNamed(ctx, known)
	if err != nil {
		return gsi.DN{}, err
	}
	wanted, _ := lookalike.Outline(typed)
	var alike, near []stubs.Member
	exact := false
	for _, m := range known {
		name, label := a.people.name(m.User), a.people.label(m.User)
		nameShape, _ := lookalike.Outline(name)
		labelShape, _ := lookalike.Outline(label)
		switch {
		case nameShape == wanted || labelShape == wanted:
			alike, exact = append(alike, m), exact || sameName(name, typed) || sameName(label, typed)
		case nameShape != "" && (strings.Contains(nameShape, wanted) || strings.Contains(wanted, nameShape)):
			near = append(near, m)
		}
	}
	if exact && access.IsTokenUser(alike[0].User) && !sameName(a.people.label(alike[0].User), typed) {
		alike, near = append(alike, near...), nil
	}
	switch near = append(alike, near...); {
	case len(alike) == 1 && exact:
		return alike[0].User, nil
	case len(alike) > 1:
		return gsi.DN{}, fmt.Errorf("%q could be any of %d users %s, so nothing was done; give the DN of one:%s",
			typed, len(alike), where, a.listCandidates(alike))
	case len(near) > 0:
		return gsi.DN{}, fmt.Errorf("nobody %s is named %q; give the whole name, or the DN. These come near:%s", where, typed, a.listCandidates(near))
	}
	return gsi.DN{}, fmt.Errorf("nobody %s is named %q; give her DN, which she can get with: gridshare whoami", where, typed)
}

// distinctNamed keeps the first entry of each user, and learns their names.
func (a *app) distinctNamed(ctx context.Context, members []stubs.Member) (distinct []stubs.Member, err error) {
	seen := map[gsi.DN]bool{}
	var users []gsi.DN
	for _, m := range members {
		if !seen[m.User] {
			seen[m.User], distinct, users = true, append(distinct, m), append(users, m.User)
		}
	}
	return distinct, a.learnNames(ctx, users)
}

func sameName(a, b string) bool {
	tidy := func(name string) string { return norm.NFC.String(strings.Join(strings.Fields(name), " ")) }
	return strings.EqualFold(tidy(a), tidy(b))
}

func (a *app) listCandidates(members []stubs.Member) string {
	return listSome(members, func(m stubs.Member) string {
		return strings.TrimSuffix(a.people.label(m.User)+", "+string(m.Status), ", ") + ":\n  " + shell.Quote(m.User.String())
	})
}

// listSome puts each of the first candidates on a line of its own.
func listSome[T any](all []T, describe func(T) string) string {
	var list strings.Builder
	for _, one := range all[:min(len(all), maxCandidates)] {
		list.WriteString("\n" + describe(one))
	}
	if len(all) > maxCandidates {
		list.WriteString("\nand more")
	}
	return list.String()
}

// shortIDLength is that of a short ID. It is the end of the whole one, which is random, whereas the start is the time.
const shortIDLength = 8

var partOfID = regexp.MustCompile(`^[0-9a-f-]{8,35}$`)

func shortID(id stubs.LoanID) string { return string(id[max(len(id)-shortIDLength, 0):]) }

// loanID returns the whole ID of the one loan that the user can see whose ID ends, or starts, as she typed.
func loanID(ctx context.Context, c *client.Client, typed string) (stubs.LoanID, error) {
	typed = strings.ToLower(strings.TrimSpace(typed))
	if !partOfID.MatchString(typed) {
		return stubs.LoanID(typed), nil
	}
	found, err := firstLoans(ctx, c, stubs.ListLoans{IDPart: typed, PageSize: maxCandidates + 1})
	if fault, refused := errors.AsType[*stubs.Fault](err); refused && string(fault.Code) == refusal.InvalidValue.Name {
		return "", errors.New("this server needs a loan's whole ID; see it with: gridshare loans --wide")
	}
	switch {
	case err != nil:
		return "", err
	case len(found) == 0:
		return "", fmt.Errorf("no loan of yours has the ID %s; list yours with: gridshare loans", typed)
	case len(found) > 1:
		return "", fmt.Errorf("%s fits several loans, so nothing was done; give the whole ID of one:%s", typed, listSome(found, func(l stubs.Loan) string {
			return fmt.Sprintf("%s  %s, in %s", l.ID, stamp(l.Started), l.GroupName)
		}))
	}
	return found[0].ID, nil
}

// firstLoans returns at most filter.PageSize rows of the ledger.
func firstLoans(ctx context.Context, c *client.Client, filter stubs.ListLoans) (loans []stubs.Loan, err error) {
	for loan, err := range c.Loans(ctx, filter) {
		if err != nil {
			return nil, err
		}
		if loans = append(loans, loan); len(loans) == filter.PageSize {
			break
		}
	}
	return loans, nil
}
