package console

import (
	"regexp"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Whatever needs a private key happens in the user's shell. These are the commands that pages offer her for it.

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./:@,+-]+$`)

// Within single quotes csh still acts on an exclamation mark, and fish on a backslash.
var quoted = strings.NewReplacer(`'`, `'\''`, `!`, `'\!'`, `\`, `'\\'`)

// command quotes each argument, so that other people's text stays one word in any common shell.
func command(args ...string) string {
	words := []string{"gridshare"}
	for _, arg := range args {
		if !bareWord.MatchString(arg) {
			arg = "'" + quoted.Replace(arg) + "'"
		}
		words = append(words, arg)
	}
	return strings.Join(words, " ")
}

// groupArgument names a group on the command line. The name of an unlisted one may be another's too.
func (v *visit) groupArgument(g access.Charter) string {
	if g.Policy.Unlisted {
		return v.groups.Address(g.ID).String()
	}
	return string(g.Name)
}

// Command returns a command whose first argument is a group.
func (v *visit) Command(verb string, g access.Charter, rest ...string) string {
	return command(append([]string{verb, v.groupArgument(g)}, rest...)...)
}

// BorrowCommand returns the command that gets a proxy for a resource, or its address at the gateway.
func (v *visit) BorrowCommand(g access.Charter, what string, gateway bool) string {
	if gateway {
		return command("url", what, "--group", v.groupArgument(g))
	}
	return command("borrow", what, "--group", v.groupArgument(g), "--out", "loan.pem")
}

// shareCommand makes a share with exactly these terms.
func (v *visit) shareCommand(g access.Charter, what resource.URL, terms access.Terms) string {
	args := []string{what.String()}
	flag := func(given bool, words ...string) {
		if given {
			args = append(args, words...)
		}
	}
	flag(terms.MaxLifetime != access.DefaultTermsLifetime, "--max-lifetime", duration.Format(terms.MaxLifetime))
	flag(!terms.Until.IsZero(), "--until", terms.Until.UTC().Format(time.RFC3339))
	flag(terms.AllowJobs, "--allow-jobs")
	flag(terms.Gateway, "--gateway")
	flag(terms.Writable, "--writable")
	for _, borrower := range terms.Borrowers {
		args = append(args, "--to", borrower.String())
	}
	return v.Command("share", g, args...)
}
