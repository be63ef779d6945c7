package gsi

import (
	"fmt"
	"regexp"
	"strings"
)

// A subjectPattern matches whole DNs in slash form, ignoring case.
type subjectPattern struct {
	regexp *regexp.Regexp
	exact  DN // the pattern read as a plain DN: the IGTF's own files leave brackets in names unescaped
}

func (p subjectPattern) matches(subject DN) bool {
	return p.exact.EqualFold(subject) || p.regexp.MatchString(subject.String())
}

// A patternSyntax is how one kind of file writes the text between two slashes.
type patternSyntax struct {
	wildcards string
	backslash string // how it writes one
	toRegexp  func(piece string) string
}

// oneCharacter never ends inside an escape, so a slash within a value cannot pass for a separator.
const oneCharacter = `(?:[^\\]|\\.)`

var (
	globSyntax = patternSyntax{wildcards: "*?", backslash: `\`, toRegexp: func(piece string) string {
		return globToRegexp.Replace(regexp.QuoteMeta(piece))
	}}
	globToRegexp = strings.NewReplacer(`\*`, oneCharacter+"*", `\?`, oneCharacter, `\\\+`, `\\\+`, `\+`, `\\?\+`)

	regexpSyntax = patternSyntax{wildcards: `*?+[](){}|^$`, backslash: `\\`, toRegexp: regexpEscapes.Replace}
	// \xC3 stands for those four characters of the slash form, and a plus sign may be escaped there.
	regexpEscapes = strings.NewReplacer(`\\`, `\\`, `\x`, `\\x`, `\+`, `\\?\+`)
)

// compile turns a pattern, in old or new escaping, into one over [DN.String].
func (s patternSyntax) compile(pattern string) (subjectPattern, error) {
	var expression strings.Builder
	pieces := strings.Split(escapeHighBytes(pattern), "/")
	for i, piece := range pieces {
		if i > 0 {
			expression.WriteString(s.slash(pieces[i-1], piece))
		}
		if i < len(pieces)-1 {
			piece = strings.TrimRight(piece, `\`)
		}
		if name, value, ok := strings.Cut(piece, "="); ok && i > 0 {
			if oid := attributeOID(name); oid != nil {
				piece = attributeName(oid) + "=" + value
			}
		}
		expression.WriteString(s.toRegexp(piece))
	}
	// It is compiled bare first, since a stray parenthesis could break out of the anchors.
	compiled, err := regexp.Compile(expression.String())
	if err == nil {
		compiled, err = regexp.Compile("(?i)^(?:" + expression.String() + ")$")
	}
	if err != nil {
		return subjectPattern{}, fmt.Errorf("%.100q is not a valid pattern", pattern)
	}
	result := subjectPattern{regexp: compiled}
	if strings.HasPrefix(pattern, "/") && !strings.Contains(pattern, "*") {
		result.exact, _ = ParseDN(pattern) // zero matches nothing
	}
	return result, nil
}

// slash returns the expression for the slash between two pieces of a pattern: a separator, part of a value, or either.
func (s patternSyntax) slash(before, after string) string {
	switch {
	case strings.EqualFold(strings.TrimRight(before, `\`), "CN=host"):
		return `\\?/`
	case strings.HasSuffix(before, s.backslash),
		after != "" && !strings.ContainsAny(after, "="+s.wildcards) && strings.Contains(before, "="):
		return `\\/`
	default:
		return "/"
	}
}

func escapeHighBytes(text string) string {
	escaped := make([]byte, 0, len(text))
	for _, b := range []byte(text) {
		if b > '~' {
			escaped = appendHexEscape(escaped, b)
		} else {
			escaped = append(escaped, b)
		}
	}
	return string(escaped)
}
