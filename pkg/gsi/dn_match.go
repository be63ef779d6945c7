package gsi

import (
	"bytes"
	"strings"

	"github.com/gridshare/gridshare/internal/namehash"
)

// Matches reports whether two DNs are one name to OpenSSL, which is how a certificate is tied to its issuer (RFC 5280,
// section 7.1). ASCII case does not count, nor does white space around a value or its amount within one.
// Use it to find a CA or to refuse a name. To tell whether two users are the same, use ==.
func (d DN) Matches(other DN) bool {
	return d == other || strings.EqualFold(d.withPlainSpaces(), other.withPlainSpaces())
}

// A NameKey is a slash form that is the same for all DNs that match. It is for looking names up, not for storing them.
type NameKey string

// Key returns the key that d shares with every DN that it [DN.Matches].
func (d DN) Key() NameKey { return NameKey(strings.ToLower(d.withPlainSpaces())) }

// withPlainSpaces returns the slash form with one space between words and none around a value. Its case is arbitrary.
func (d DN) withPlainSpaces() string {
	if !d.mayNeedFolding() {
		return d.text
	}
	attrs := d.attributes()
	for i, attr := range attrs {
		if !attr.opaque {
			attrs[i].value = namehash.FoldText(string(attr.value))
		}
	}
	folded, err := newDN(attrs)
	if err != nil {
		return d.text
	}
	return folded.text
}

// mayNeedFolding is false for nearly all names, which saves parsing them. An escape may stand for white space, and
// the order within a multi-valued RDN depends on case.
func (d DN) mayNeedFolding() bool {
	return strings.ContainsAny(d.text, `\+`) ||
		strings.Contains(d.text, "  ") || strings.Contains(d.text, "= ") || strings.Contains(d.text, " /")
}

// sameName is [DN.Matches] for encoded names.
func sameName(a, b []byte) bool {
	if bytes.Equal(a, b) {
		return true
	}
	first, errFirst := DNFromDER(a)
	second, errSecond := DNFromDER(b)
	return errFirst == nil && errSecond == nil && first.Matches(second)
}
