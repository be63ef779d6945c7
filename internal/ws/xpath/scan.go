package xpath

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

type class int

// The classes of token, numbered as the groups of tokenPattern.
const (
	end class = iota
	numeral
	literal
	word // a QName or prefix:*; where it stands decides whether it is an operator, a function or an axis
	symbol
)

type token struct {
	class  class
	text   string
	offset int
}

const (
	spaces = " \t\r\n"
	digits = `[0-9]+(?:\.[0-9]*)?|\.[0-9]+`
	ncName = `[\pL_][\pL\pN\pM_.·-]*`
)

var tokenPattern = regexp.MustCompile(`^(?:(` + digits + `)|("[^"]*"|'[^']*')|(` + ncName + `(?::(?:` + ncName + `|\*))?)|` +
	`(::|//|\.\.|!=|<=|>=|[-+*=<>|/()\[\].@,$]))`)

// parser reads the grammar of the standard by recursive descent.
type parser struct {
	source     string
	namespaces map[string]string
	token      token
	taken      int // how many tokens have been read
	nesting    int
}

// rest returns what follows the current token.
func (p *parser) rest() string {
	return strings.TrimLeft(p.source[p.token.offset+len(p.token.text):], spaces)
}

// advance moves to the next token, and returns the one that it leaves.
func (p *parser) advance() token {
	left, rest := p.token, p.rest()
	p.token = token{offset: len(p.source) - len(rest)}
	p.taken++
	if rest == "" {
		return left
	}
	match := tokenPattern.FindStringSubmatch(rest)
	for c := numeral; match != nil && c <= symbol; c++ {
		if match[c] != "" {
			p.token.class, p.token.text = c, match[c]
			return left
		}
	}
	if rest[0] == '"' || rest[0] == '\'' {
		p.fail(p.token, "the quote is never closed")
	}
	p.fail(p.token, "%.1q has no meaning in XPath 1.0", rest)
	return left
}

// skip takes the current token if it is the given symbol or word.
func (p *parser) skip(text string) bool {
	found := p.token.text == text
	if found {
		p.advance()
	}
	return found
}

func (p *parser) need(text string) {
	if !p.skip(text) {
		p.expected(`"` + text + `"`)
	}
}

// wordBefore reports whether the current token is a word, and the next begins with text.
func (p *parser) wordBefore(text string) bool {
	return p.token.class == word && strings.HasPrefix(p.rest(), text)
}

func (p *parser) expected(what string) {
	if p.token.class == end {
		p.fail(p.token, "want %s, but the expression ends", what)
	}
	p.fail(p.token, "want %s, not %.40q", what, p.token.text)
}

func (p *parser) fail(at token, format string, args ...any) {
	panic(abort{fmt.Errorf("at character %d: %s", 1+utf8.RuneCountInString(p.source[:at.offset]), fmt.Sprintf(format, args...))})
}
