package access

import "regexp"

// Email is a mail address that someone whom the service trusts has vouched for. It is a label, and identifies nobody.
type Email string

// plainAddress leaves out quoting, comments, routing and all else that could name a second recipient.
var plainAddress = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_'+=&-]*(\.[A-Za-z0-9_'+=&-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$`)

// ParseEmail returns text as an address, or "" unless it is one plain ASCII address of the form name@domain.
func ParseEmail(text string) Email {
	const longest = 254 // RFC 5321, section 4.5.3.1.3
	if len(text) > longest || !plainAddress.MatchString(text) {
		return ""
	}
	return Email(text)
}
