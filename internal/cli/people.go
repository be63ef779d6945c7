package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/lookalike"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// people is what a run has learnt of users' names.
type people struct {
	tokenUsers map[gsi.DN]stubs.TokenUser // the zero value for one whom the server did not describe
	crowd      lookalike.Crowd
	groupsMet  []stubs.URI
	footnoted  []gsi.DN // by earlier results, as of watch; they keep their numbers
}

// name returns what a user calls herself.
func (p *people) name(user gsi.DN) string {
	if access.IsTokenUser(user) {
		return p.tokenUsers[user].Name
	}
	return user.CommonName()
}

// label is her name as a listing prints it. Anyone can choose any name at an issuer of tokens, so that is given too.
func (p *people) label(user gsi.DN) string {
	name := p.name(user)
	if strings.ContainsAny(name, `[]()"`) { // it could pass for an issuer or a footnote
		name = strconv.QuoteToGraphic(name)
	}
	if issuer := p.tokenUsers[user].Issuer; issuer != "" {
		return name + " (" + issuer + ")"
	}
	return name
}

// person returns how to show a user. A listing on a terminal gives her name, and her DN in a footnote if the name could be
// taken for another's. All else gives her DN, unless she is a token user, whose DN tells people nothing.
func (t *text) person(user gsi.DN) string {
	if user.IsZero() {
		return ""
	}
	t.users = append(t.users, user)
	name, described := t.people.name(user), t.people.tokenUsers[user]
	switch {
	case !t.brief && described.Issuer != "":
		return fmt.Sprintf("%s at %s [%d]", strconv.QuoteToGraphic(name), described.Issuer, t.footnote(user))
	case !t.brief || strings.TrimSpace(name) == "":
		return user.String()
	case t.people.crowd.Meet(user, name):
		return fmt.Sprintf("%s [%d]", t.people.label(user), t.footnote(user))
	}
	return t.people.label(user)
}

func (t *text) footnote(user gsi.DN) int {
	if i := slices.Index(t.people.footnoted, user); i >= 0 {
		return i + 1
	}
	if !slices.Contains(t.footnotes, user) {
		t.footnotes = append(t.footnotes, user)
	}
	return len(t.people.footnoted) + slices.Index(t.footnotes, user) + 1
}

// about notes that the text speaks of a group, so that a name in it is not taken for that of a member who is not in it.
func (t *text) about(group stubs.URI) {
	if t.brief && group != "" && !slices.Contains(t.groups, group) {
		t.groups = append(t.groups, group)
	}
}

// mention returns a server's sentence with a user's name in place of her DN, where the DN cannot be part of a longer one.
func (t *text) mention(sentence string, user gsi.DN) string {
	if before, found := strings.CutSuffix(sentence, " "+user.String()); found && t.brief && !user.IsZero() {
		return before + " " + t.person(user)
	}
	return sentence
}

// learnNames asks the server for the names of token users. Where that fails, results can still show their DNs.
func (a *app) learnNames(ctx context.Context, users []gsi.DN) error {
	if a.people.tokenUsers == nil {
		a.people.tokenUsers = map[gsi.DN]stubs.TokenUser{}
	}
	var unknown []gsi.DN
	for _, user := range users {
		if _, asked := a.people.tokenUsers[user]; !asked && access.IsTokenUser(user) {
			unknown, a.people.tokenUsers[user] = append(unknown, user), stubs.TokenUser{}
		}
	}
	described, err := a.connected.DescribeUsers(ctx, unknown...)
	for _, user := range described {
		a.people.tokenUsers[user.User] = user
	}
	return err
}

// meet learns the names of the users in a draft. For a listing it also compares them with the reader's own, and with
// those in her groups that the draft is about.
func (a *app) meet(draft *text) {
	if a.connected == nil {
		return
	}
	ctx, users := a.running.Context(), draft.users
	if draft.brief {
		users = append(users, a.connected.User())
		unmet := slices.DeleteFunc(draft.groups, func(group stubs.URI) bool { return slices.Contains(a.people.groupsMet, group) })
		if a.people.groupsMet = append(a.people.groupsMet, unmet...); len(unmet) > 0 {
			entries, _ := a.ownGroups(ctx, unmet...) // without them, the names in the draft are still compared
			for _, m := range membersOf(entries...) {
				users = append(users, m.User)
			}
		}
	}
	_ = a.learnNames(ctx, users)
	for _, user := range users {
		if draft.brief {
			a.people.crowd.Meet(user, a.people.name(user))
		}
	}
}

// ownGroups returns the groups on the user's own server that she has joined: all of them, or those among the ones given.
func (a *app) ownGroups(ctx context.Context, among ...stubs.URI) (entries []*stubs.GroupEntry, err error) {
	c, err := a.client(ctx)
	if err != nil {
		return nil, err
	}
	for g, err := range c.Groups(ctx, stubs.FindGroups{MineOnly: true}) {
		if err != nil {
			return entries, err
		}
		if g.Remote || !g.Joined() || len(among) > 0 && !slices.Contains(among, g.Address) {
			continue
		}
		entry, err := g.Show(ctx)
		if err != nil {
			return entries, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// groupOrOwn returns the group that is named, or for "" all of the user's own.
func (a *app) groupOrOwn(ctx context.Context, group string) ([]*stubs.GroupEntry, error) {
	if group == "" {
		return a.ownGroups(ctx)
	}
	g, err := a.group(ctx, group)
	if err != nil {
		return nil, err
	}
	entry, err := g.Show(ctx)
	if err != nil {
		return nil, err
	}
	return []*stubs.GroupEntry{entry}, nil
}

func membersOf(entries ...*stubs.GroupEntry) (members []stubs.Member) {
	for _, entry := range entries {
		members = append(members, entry.Members...)
	}
	return members
}
