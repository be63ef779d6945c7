package container

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// nameMistakes are the signs, in a DN's slash form, of an entry that no certificate will match.
var nameMistakes = []struct {
	sign    *regexp.Regexp
	problem string
}{
	{
		// Control characters, U+00A0, U+00AD, U+2000 to U+200F, U+2028 to U+202F, U+2060, U+3000 and U+FEFF.
		regexp.MustCompile(`\\x[01].|\\x7F|\\xC2\\xA[0D]|\\xE2\\x80\\x(8.|A[89A-F])|\\xE2\\x81\\xA0|\\xE3\\x80\\x80|\\xEF\\xBB\\xBF`),
		"it holds a no-break space or an invisible character, as pasted text often does",
	},
	{regexp.MustCompile(`  | /|= |\\x20$`), "it holds a stray space"},
	{regexp.MustCompile(`(["',;]|\\xE2\\x80\\x9[89CD])$`), "it ends with a quote or a separator"},
	{regexp.MustCompile(`/CN=.*/CN=(\d+|proxy|limited proxy)$`), "it ends like a proxy's subject, and a user is known by her certificate's"},
	{regexp.MustCompile(`[*?]`), "it holds a wildcard, and an entry matches one whole name only"},
	{regexp.MustCompile(`^/CN=.*/(DC|C)=[^/]*$`), "it seems to be written backwards"},
}

// names doubts the entries of the meta policy that can match nobody.
func (r *review) names() {
	meta := r.MetaPolicy
	for _, list := range []struct {
		key   string
		users []gsi.DN
	}{{"banned_users", meta.BannedUsers}, {"administrators", meta.Administrators}, {"access_checkers", meta.AccessCheckers}} {
		for i, user := range list.users {
			problem := r.nameProblem(user)
			if list.key == "access_checkers" && meta.policy().Bans(user) {
				problem = "it is banned too"
			}
			if problem != "" {
				r.warn(fmt.Sprintf("meta_policy.%s.%d", list.key, i), "write the name as gridshare whoami, or the audit log, shows it",
					"%s: %s may match nobody: %s", list.key, user, problem)
			}
		}
	}
}

func (r *review) nameProblem(user gsi.DN) string {
	for _, mistake := range nameMistakes {
		if mistake.sign.MatchString(user.String()) {
			return mistake.problem
		}
	}
	trust := r.Opened.Trust
	switch {
	case trust == nil || access.IsTokenUser(user):
		return ""
	case slices.ContainsFunc(trust.Authorities(), func(ca gsi.Authority) bool { return ca.Subject == user }):
		return "it is a CA's name, which does not cover that CA's users"
	case user.CommonName() == "":
		return "it has no CN, and an entry matches one whole name only"
	case !trust.MayIssue(user):
		return "no trusted CA may issue that name"
	}
	return ""
}
