package console

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// maxNameBytes is X.509's bound on a common name. An invitation can name a DN with a longer one.
const maxNameBytes = 64

// A person is a user as a page shows her.
type person struct {
	DN   gsi.DN
	Name string // of a token user, with her issuer
	You  bool
	// Doubtful means that the name could be mistaken for someone else's, so it is always shown with the DN.
	// A DN is written in ASCII, where look-alike letters show as escapes.
	Doubtful bool
	Serial   int // differs for each mention on a page
}

// names knows the users of a page and of the groups that it is about, and which of them could be confused.
type names struct {
	firstSeen     map[string]gsi.DN // by outline
	confused      map[string]bool
	newlyConfused bool // a name became doubtful during rendering, so the page must be rendered again
	mentions      int
	labels        map[gsi.DN]auth.Label // of token users
	lookUp        func([]gsi.DN) map[gsi.DN]auth.Label
}

func newNames(lookUp func([]gsi.DN) map[gsi.DN]auth.Label) *names {
	return &names{firstSeen: map[string]gsi.DN{}, confused: map[string]bool{}, labels: map[gsi.DN]auth.Label{}, lookUp: lookUp}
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

func (n *names) startPage() { n.newlyConfused, n.mentions = false, 0 }

// meet takes note of a user, and reports whether her name is doubtful so far.
func (n *names) meet(user gsi.DN) (doubtful bool) {
	shape, plain := outline(n.of(user))
	if first, known := n.firstSeen[shape]; !known {
		n.firstSeen[shape] = user
	} else if first != user && !n.confused[shape] {
		n.confused[shape], n.newlyConfused = true, true
	}
	return !plain || n.confused[shape]
}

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

var lookAlikes = strings.NewReplacer("i", "l", "1", "l", "0", "o", "5", "s", "rn", "m", "vv", "w")

// outline returns what is left of a name at a glance: no case, accents, spaces or punctuation, and one of each set of
// similar letters. A name is plain when it has no other characters, whose likenesses we cannot know.
func outline(name string) (shape string, plain bool) {
	plain = len(name) <= maxNameBytes
	var letters strings.Builder
	for _, r := range strings.ToLower(norm.NFKD.String(name)) {
		switch {
		case 'a' <= r && r <= 'z', '0' <= r && r <= '9':
			letters.WriteRune(r)
		case unicode.Is(unicode.Mn, r), strings.ContainsRune(" .,-'_@:", r):
		default:
			letters.WriteRune(r)
			plain = false
		}
	}
	shape = lookAlikes.Replace(letters.String())
	return shape, plain && shape != "" && shape != "you" && shape != "everymember" // pages use these words themselves
}

// Person returns how to show a user.
func (v *visit) Person(user gsi.DN) person {
	v.names.mentions++
	p := person{DN: user, Name: v.names.of(user), You: user == v.Caller.User, Serial: v.names.mentions}
	p.Doubtful = v.names.meet(user) && !p.You
	if shape, _ := outline(p.Name); shape == "" || len(p.Name) > 4*maxNameBytes {
		p.Name = "Unnamed"
	}
	if issuer := v.names.labels[user].Issuer; issuer != "" {
		p.Name += " (" + issuer + ")" // a name with brackets of its own is doubtful
	}
	return p
}
