// Package lookalike tells when a user's name could be taken for someone else's, so that her DN must be shown with it.
// A DN is written in ASCII, where look-alike letters show as escapes.
package lookalike

import (
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// MaxNameBytes is X.509's bound on a common name. An invitation can name a DN with a longer one.
const MaxNameBytes = 64

var similarLetters = strings.NewReplacer("i", "l", "1", "l", "0", "o", "5", "s", "rn", "m", "vv", "w")

// Outline returns what is left of a name at a glance: no case, accents, spaces or punctuation, and one of each set of
// similar letters. A name is plain when it has no other characters, whose likenesses we cannot know.
func Outline(name string) (shape string, plain bool) {
	plain = len(name) <= MaxNameBytes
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
	shape = similarLetters.Replace(letters.String())
	return shape, plain && shape != "" && shape != "you" && shape != "everymember" // pages use these words themselves
}

// A Crowd is the users whom a reader could mistake for each other. Its zero value is empty.
type Crowd struct {
	firstSeen map[string]gsi.DN // by outline
	confused  map[string]bool
}

// Meet adds a user, and reports whether her name is doubtful among those met so far.
func (c *Crowd) Meet(user gsi.DN, name string) (doubtful bool) {
	if c.firstSeen == nil {
		c.firstSeen, c.confused = map[string]gsi.DN{}, map[string]bool{}
	}
	shape, plain := Outline(name)
	if first, known := c.firstSeen[shape]; !known {
		c.firstSeen[shape] = user
	} else if first != user {
		c.confused[shape] = true
	}
	return !plain || c.confused[shape]
}

// Confusions counts the outlines that several users share. When it grows, a name that was not doubtful has become so.
func (c *Crowd) Confusions() int { return len(c.confused) }
