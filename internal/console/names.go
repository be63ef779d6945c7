package console

import (
	"maps"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/lookalike"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A person is a user as a page shows her.
type person struct {
	DN   gsi.DN
	Name string // of a token user, with her issuer
	You  bool
	// Doubtful means that the name could be mistaken for someone else's, so it is always shown with the DN.
	Doubtful bool
	Serial   int // differs for each mention on a page
}

// names knows the users of a page and of the groups that it is about, and which of them could be confused.
type names struct {
	crowd    lookalike.Crowd
	settled  int // how many names were confused when the page was begun
	mentions int
	labels   map[gsi.DN]auth.Label // of token users
	lookUp   func([]gsi.DN) map[gsi.DN]auth.Label
}

func newNames(lookUp func([]gsi.DN) map[gsi.DN]auth.Label) *names {
	return &names{labels: map[gsi.DN]auth.Label{}, lookUp: lookUp}
}

// lookUpLabels only logs a failure, after which token users are shown by their subjects.
func (v *visit) lookUpLabels(users []gsi.DN) map[gsi.DN]auth.Label {
	labels, err := v.console.Auth.Labels(v.ctx(), users)
	if err != nil {
		v.console.Log.Warn("the console could not read the names of token users", "error", err)
	}
	return labels
}

// learn gets, in one query, the labels of those token users whom the page has not met yet.
func (n *names) learn(users ...gsi.DN) {
	users = slices.DeleteFunc(users, func(user gsi.DN) bool { return !access.IsTokenUser(user) || n.labels[user] != auth.Label{} })
	if len(users) > 0 {
		maps.Copy(n.labels, n.lookUp(users))
	}
}

// of returns what a user calls herself.
func (n *names) of(user gsi.DN) string {
	if !access.IsTokenUser(user) {
		return user.CommonName()
	}
	n.learn(user)
	return n.labels[user].Name
}

func (n *names) startPage() { n.settled, n.mentions = n.crowd.Confusions(), 0 }

// newlyConfused reports that a name became doubtful during rendering, so the page must be rendered again.
func (n *names) newlyConfused() bool { return n.crowd.Confusions() > n.settled }

// meet takes note of a user, and reports whether her name is doubtful so far.
func (n *names) meet(user gsi.DN) (doubtful bool) { return n.crowd.Meet(user, n.of(user)) }

func (n *names) meetGroup(view access.View) {
	users := make([]gsi.DN, len(view.Members))
	for i, m := range view.Members {
		users[i] = m.User
	}
	n.learn(users...)
	for _, m := range view.Members {
		n.meet(m.User)
	}
}

// Person returns how to show a user.
func (v *visit) Person(user gsi.DN) person {
	v.names.mentions++
	p := person{DN: user, Name: v.names.of(user), You: user == v.Caller.User, Serial: v.names.mentions}
	p.Doubtful = v.names.meet(user) && !p.You
	if shape, _ := lookalike.Outline(p.Name); shape == "" || len(p.Name) > 4*lookalike.MaxNameBytes {
		p.Name = "Unnamed"
	}
	if issuer := v.names.labels[user].Issuer; issuer != "" {
		p.Name += " (" + issuer + ")" // a name with brackets of its own is doubtful
	}
	return p
}
