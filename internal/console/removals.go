package console

import (
	"net/url"
	"slices"
	"strconv"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A removalPage says what a removal will do, before it is done.
type removalPage struct {
	groups.Preview
	Member   access.MemberView // who goes, or whose share does
	Resource resource.URL
	Affected int // the member's shares; or, for one share, the others of the same resource
}

func confirmRemove(v *visit) error {
	g, user, err := v.groupAndUser(v.query)
	if err != nil {
		return err
	}
	preview, err := v.groups.PreviewRemoveUser(v.ctx(), v.Caller, g.ID, user)
	if err != nil {
		return err
	}
	page := removalPage{Preview: preview, Member: placeOf(preview.View, user)}
	for _, share := range preview.Shares {
		if share.Lender == user {
			page.Affected++
		}
	}
	if user == v.Caller.User {
		return v.render("remove", "Leave "+string(g.Name), page)
	}
	return v.render("remove", "Remove from "+string(g.Name), page)
}

func remove(v *visit) (outcome, error) {
	g, user, err := v.groupAndUser(v.r.PostForm)
	if err != nil {
		return outcome{}, err
	}
	ban := v.field("ban") != ""
	left, err := v.groups.RemoveUser(v.ctx(), v.Caller, g.ID, user, ban)
	switch {
	case user == v.Caller.User:
		return said("You are out of %s. %s", g.Name, v.Aftermath(left)).at("/"), err
	case ban:
		return said("%s is banned from %s. %s", user, g.Name, v.Aftermath(left)).at(groupPath(g.ID)), err
	}
	return said("%s is out of %s. %s", user, g.Name, v.Aftermath(left)).at(groupPath(g.ID)), err
}

// share returns the group in the path, and the lender and the resource that a form or an address names.
func (v *visit) share(values url.Values) (g access.View, lender gsi.DN, what resource.URL, err error) {
	if g, lender, err = v.groupAndUser(values); err != nil {
		return g, lender, what, err
	}
	if what, err = resource.Parse(values.Get("resource")); err != nil {
		err = refusal.InvalidValue.Errorf("%v", err)
	}
	return g, lender, what, err
}

// confirmShare confirms only under the policy that her page showed.
func confirmShare(v *visit) (outcome, error) {
	g, _, what, err := v.share(v.r.PostForm)
	if err != nil {
		return outcome{}, err
	}
	seen, err := strconv.Atoi(v.field("opening"))
	if err != nil || seen < 1 {
		return outcome{}, refusal.InvalidValue.Errorf("the form is garbled; load its page again")
	}
	_, err = v.groups.Confirm(v.ctx(), v.Caller, g.ID, what, seen, false)
	return said("%s now serves every member of %s, and whoever its policy lets in.", what, g.Name), err
}

func confirmUnshare(v *visit) error {
	g, lender, what, err := v.share(v.query)
	if err != nil {
		return err
	}
	preview, err := v.groups.PreviewUnshare(v.ctx(), v.Caller, g.ID, lender, what)
	if err != nil {
		return err
	}
	page := removalPage{Preview: preview, Member: placeOf(preview.View, lender), Resource: what}
	for _, share := range preview.Shares {
		if share.Resource.Covers(what) && (share.Lender != lender || share.Resource != what) {
			page.Affected++
		}
	}
	return v.render("unshare", "Unshare from "+string(g.Name), page)
}

func unshare(v *visit) (outcome, error) {
	g, lender, what, err := v.share(v.r.PostForm)
	if err != nil {
		return outcome{}, err
	}
	left, err := v.groups.Unshare(v.ctx(), v.Caller, g.ID, lender, what)
	done := said("%s no longer shares %s in %s. %s", lender, what, g.Name, v.Aftermath(left))
	// A lender unshares with one click, so she is shown the way back.
	if i := slices.IndexFunc(g.Shares, func(s access.ShareView) bool { return s.Lender == lender && s.Resource == what }); i >= 0 && lender == v.Caller.User {
		done = said("You no longer share %s in %s. %s To share it again on the same terms:", what, g.Name, v.Aftermath(left))
		done.Command = v.shareCommand(g.Charter, what, g.Shares[i].Terms)
	}
	if v.field("confirmed") != "" {
		done = done.at(groupPath(g.ID))
	}
	return done, err
}

func confirmDelete(v *visit) error {
	id, err := v.groupID()
	if err != nil {
		return err
	}
	preview, err := v.groups.PreviewDelete(v.ctx(), v.Caller, id)
	if err != nil {
		return err
	}
	return v.render("delete", "Delete "+string(preview.Name), preview)
}

func deleteGroup(v *visit) (outcome, error) {
	g, err := v.group()
	if err != nil {
		return outcome{}, err
	}
	left, err := v.groups.Delete(v.ctx(), v.Caller, g.ID)
	return said("The group %s is deleted. %s", g.Name, v.Aftermath(left)).at("/groups"), err
}

func revoke(v *visit) (outcome, error) {
	id, _ := groups.ParseID[access.LoanID](v.r.PathValue("loan")) // no loan has the empty ID
	loan, err := v.groups.RevokeLoan(v.ctx(), v.Caller, id)
	switch {
	case !loan.Ends.After(v.Now):
		return said("The loan had already ended, at %s.", access.Stamp(loan.Ends)), err
	case loan.Kind() == access.LoanGateway:
		return said("The request of %s through the gateway is revoked.", loan.Borrower), err
	}
	return said("The loan to %s is revoked. %s", loan.Borrower, v.Aftermath(groups.Outstanding{Count: 1, LastEnds: loan.Ends})), err
}
