package gsi

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/textfile"
)

// In this grammar a space stands for white space or a continued line, and TEXT for a string in either kind of quotes.
var namespaceStatement = regexp.MustCompile(strings.NewReplacer(
	" ", `(?:[\s\p{Zs}]|\\[\t\p{Zs}]*\n)+`,
	"TEXT", `("(?:[^"\\\n]|\\.)*"|'[^'\n]*')`,
).Replace(`(?i)\ATO Issuer (?:SELF|TEXT) (PERMIT|DENY) Subject TEXT`))

var surplusSpaces = regexp.MustCompile(`(=) +| +(/|$)|( ) +`)

// parseNamespaces reads an IGTF namespaces file.
func parseNamespaces(raw []byte) (namespace, error) {
	var rules namespace
	const form = `TO Issuer "DN" PERMIT Subject "PATTERN", or the same with SELF or DENY`
	_, err := scanPolicy(raw, namespaceStatement, form, func(match []string) (err error) {
		rule := namespaceRule{deny: strings.EqualFold(match[2], "DENY")}
		if match[1] != "" {
			if rule.issuer, err = ParseDN(unquotePolicyText(match[1])); err != nil {
				return err
			}
		}
		pattern := unquotePolicyText(match[3])
		rule.subjects, err = regexpSyntax.compile(pattern)
		if plain := surplusSpaces.ReplaceAllString(pattern, "$1$2$3"); rule.deny && plain != pattern {
			rule.respaced, _ = regexpSyntax.compile(plain)
		}
		rules = append(rules, rule)
		return err
	})
	if err != nil {
		return nil, err
	}
	return rules, nil
}

func unquotePolicyText(quoted string) string {
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

// scanPolicy hands each statement of a policy file to handle, skipping comments, and returns the line of the last.
// A file without statements is an error: it may be half written, and must not pass for a CA without limits.
func scanPolicy(raw []byte, statement *regexp.Regexp, form string, handle func(match []string) error) (lastLine int, err error) {
	decoded, err := textfile.Decode(blankComments(raw))
	if err != nil {
		return 0, err
	}
	text, line := string(decoded), 1
	skip := func(length int) {
		line += strings.Count(text[:length], "\n")
		text = text[length:]
	}
	for {
		skip(len(text) - len(strings.TrimLeftFunc(text, unicode.IsSpace)))
		switch {
		case text == "" && lastLine == 0:
			return 0, errors.New("the file has no rules")
		case text == "":
			return lastLine, nil
		case text[0] == '#':
			comment, _, _ := strings.Cut(text, "\n")
			skip(len(comment))
			continue
		}
		match := statement.FindStringSubmatch(text)
		if match == nil {
			return 0, &textfile.Error{Line: line, Err: fmt.Errorf("want %s", form)}
		}
		if err := handle(match); err != nil {
			return 0, &textfile.Error{Line: line, Err: err}
		}
		lastLine = line
		skip(len(match[0]))
	}
}

var wholeLineComment = regexp.MustCompile(`(?m)^[ \t]*#[^\r\n]*`)

// blankComments lets comments be in any code page. It leaves UTF-16, which has NULs, alone.
func blankComments(raw []byte) []byte {
	if bytes.IndexByte(raw, 0) >= 0 {
		return raw
	}
	return wholeLineComment.ReplaceAll(raw, nil)
}
