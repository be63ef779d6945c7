package access

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// tokenNamespace begins the DN of every token user. No certificate may have such a name.
const tokenNamespace = "/DC=gridshare-token"

// maxSubjectBytes is OpenID Connect's bound on a subject.
const maxSubjectBytes = 255

// Token is what an issuer has said of a caller, besides who she is.
type Token struct {
	Name   string   // a label, which never identifies her; may be empty
	Groups []string // from wlcg.groups and entitlements
}

// TokenUser returns the DN of an issuer's subject. The issuer is an https URL. Stored DNs depend on this encoding.
//
// Different pairs get DNs that differ even when case is ignored, as it is by bans.
func TokenUser(issuer, subject string) (gsi.DN, error) {
	place, isHTTPS := strings.CutPrefix(issuer, "https://")
	unprintable := func(r rune) bool { return r < ' ' || r > '~' }
	if !isHTTPS || subject == "" || len(subject) > maxSubjectBytes || strings.ContainsFunc(subject, unprintable) {
		return gsi.DN{}, refusal.CredentialInvalid.Errorf("the token's subject must be 1 to %d printable ASCII characters", maxSubjectBytes)
	}
	return gsi.ParseDN(tokenNamespace + "/O=" + escapeName(place) + "/UID=" + escapeName(subject))
}

// escapeName writes %xx for upper-case letters, and for all that a DN or a shell would treat specially.
func escapeName(text string) string {
	var escaped strings.Builder
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || strings.IndexByte(".-_@:", c) >= 0 {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, "%%%02x", c)
		}
	}
	return escaped.String()
}

// IsTokenUser reports whether a DN is in the namespace that is reserved for token users, whatever its case and spaces.
func IsTokenUser(user gsi.DN) bool {
	text := user.String()
	if strings.HasPrefix(text, "/DC= ") || strings.HasPrefix(text, `/DC=\`) {
		text = string(user.Key()) // only then, since it allocates
	}
	return len(text) >= len(tokenNamespace) && strings.EqualFold(text[:len(tokenNamespace)], tokenNamespace)
}

// TokenOrigin undoes TokenUser. For a DN that TokenUser cannot have made, it returns empty strings.
func TokenOrigin(user gsi.DN) (issuer, subject string) {
	rest, reserved := strings.CutPrefix(user.String(), tokenNamespace+"/O=")
	if !reserved {
		return "", ""
	}
	place, subject, _ := strings.Cut(rest, "/UID=")
	place, _ = url.PathUnescape(place) // empty on an error, which the comparison below catches
	subject, _ = url.PathUnescape(subject)
	if made, err := TokenUser("https://"+place, subject); err != nil || made != user {
		return "", ""
	}
	return "https://" + place, subject
}

// TokenIssuerDN returns the DN that those of a token user's issuer begin with, and the zero DN for any other user.
func TokenIssuerDN(user gsi.DN) (issuer gsi.DN) {
	if text, _, _ := strings.Cut(user.String(), "/UID="); IsTokenUser(user) {
		issuer, _ = gsi.ParseDN(text) // the first RDNs of a DN are a DN
	}
	return issuer
}

// admits reports whether the group takes the user's kind of credential.
func (g *Group) admits(user gsi.DN) bool { return g.Policy.AdmitTokens || !IsTokenUser(user) }

// mustAdmit refuses a token user a place in a group that takes none.
func (g *Group) mustAdmit(user gsi.DN) error {
	if g.admits(user) {
		return nil
	}
	return refusal.CertificateRequired.Errorf(
		"%s admits no token users; its owner can change that with: gridshare group policy %[1]s --admit-tokens", g.Name)
}
