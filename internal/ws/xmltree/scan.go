package xmltree

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// scanner reads the lexical pieces of XML 1.0. After an error, pos is where the trouble is.
type scanner struct {
	src string
	pos int
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

func (s *scanner) rest() string { return s.src[s.pos:] }

func (s *scanner) at(prefix string) bool { return strings.HasPrefix(s.rest(), prefix) }

// skip steps over prefix if it comes next.
func (s *scanner) skip(prefix string) bool {
	found := s.at(prefix)
	if found {
		s.pos += len(prefix)
	}
	return found
}

// space steps over white space, and reports whether there was any.
func (s *scanner) space() bool {
	start := s.pos
	for s.pos < len(s.src) && isSpace(rune(s.src[s.pos])) {
		s.pos++
	}
	return s.pos > start
}

func (s *scanner) expected(what string) error {
	if s.rest() == "" {
		return malformed("expected %s, but the document ends", what)
	}
	return malformed("expected %s, found %.20q", what, s.rest())
}

// until returns what comes before the next end, and steps past both.
func (s *scanner) until(end, what string) (string, error) {
	before, _, found := strings.Cut(s.rest(), end)
	if !found {
		return "", malformed("%s is not closed", what)
	}
	s.pos += len(before) + len(end)
	return before, nil
}

// qualifiedName reads a name that may have a prefix.
func (s *scanner) qualifiedName() (string, error) {
	start := s.pos
	length := nameLength(s.rest())
	if s.pos += length; length > 0 && s.skip(":") {
		length = nameLength(s.rest())
		s.pos += length
	}
	switch {
	case length == 0:
		return "", s.expected("a name")
	case s.pos-start > MaxName:
		return "", overLimit(ErrNameTooLong, MaxName)
	}
	return s.src[start:s.pos], nil
}

// assignment reads ="value", and returns the value as it is written.
func (s *scanner) assignment() (string, error) {
	if s.space(); !s.skip("=") {
		return "", s.expected(`"="`)
	}
	if s.space(); !s.skip(`"`) && !s.skip("'") {
		return "", s.expected("a value in quotes")
	}
	return s.until(s.src[s.pos-1:s.pos], "an attribute value")
}

// declaration reads the XML declaration, if there is one, and returns the encoding that it names.
func (s *scanner) declaration() (encoding string, err error) {
	s.space() // not legal here, but harmless, and usual in messages made from templates
	if start := s.pos; !s.skip("<?xml") || !s.space() {
		s.pos = start
		return "", nil
	}
	var version, standalone string
	for _, field := range []struct {
		name  string
		value *string
	}{{"version", &version}, {"encoding", &encoding}, {"standalone", &standalone}} {
		if s.skip(field.name) {
			if *field.value, err = s.assignment(); err != nil {
				return "", err
			}
			s.space()
		}
	}
	switch {
	case version != "1.0":
		return "", malformed(`the XML declaration must begin with version="1.0"`)
	case !s.skip("?>"):
		return "", s.expected("the end of the XML declaration")
	}
	return encoding, nil
}

// comment steps over a comment whose opening has been read.
func (s *scanner) comment() error {
	if _, err := s.until("--", "a comment"); err != nil {
		return err
	}
	if !s.skip(">") {
		return malformed(`a comment cannot hold "--"`)
	}
	return nil
}

// unescape appends raw, which starts at offset in the source, with its references replaced.
func (s *scanner) unescape(out []byte, raw string, offset int) ([]byte, error) {
	for rest := raw; ; {
		plain, after, found := strings.Cut(rest, "&")
		if out = append(out, plain...); !found {
			return out, nil
		}
		name, next, closed := strings.Cut(after, ";")
		r := referenced(name)
		if !closed || !isChar(r) {
			s.pos = offset + len(raw) - len(after)
			return nil, malformed("%.12q is not a reference that XML knows; write & itself as &amp;", "&"+after)
		}
		out, rest = utf8.AppendRune(out, r), next
	}
}

// referenced returns the character that &name; stands for, or zero.
func referenced(name string) rune {
	switch name {
	case "lt":
		return '<'
	case "gt":
		return '>'
	case "amp":
		return '&'
	case "quot":
		return '"'
	case "apos":
		return '\''
	}
	digits, numeric := strings.CutPrefix(name, "#")
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	code, err := strconv.ParseUint(digits, base, 31)
	if !numeric || err != nil {
		return 0
	}
	return rune(code)
}

// nameLength measures the name, without a colon, at the start of text.
func nameLength(text string) int {
	for i, r := range text {
		if !isNameStart(r) && (i == 0 || !isNameRest(r)) {
			return i
		}
	}
	return len(text)
}

// The character classes of XML 1.0, fifth edition, sections 2.2 and 2.3.

func isSpace(r rune) bool { return r == ' ' || r == '\n' || r == '\t' || r == '\r' }

func isChar(r rune) bool {
	return 0x20 <= r && r <= 0xD7FF || isSpace(r) || 0xE000 <= r && r <= 0xFFFD || 0x10000 <= r && r <= 0x10FFFF
}

func isNameStart(r rune) bool {
	if r < utf8.RuneSelf {
		return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || r == '_'
	}
	return 0xC0 <= r && r <= 0x2FF && r != 0xD7 && r != 0xF7 || 0x370 <= r && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D || 0x2070 <= r && r <= 0x218F || 0x2C00 <= r && r <= 0x2FEF ||
		0x3001 <= r && r <= 0xD7FF || 0xF900 <= r && r <= 0xFDCF || 0xFDF0 <= r && r <= 0xFFFD ||
		0x10000 <= r && r <= 0xEFFFF
}

func isNameRest(r rune) bool {
	return '0' <= r && r <= '9' || r == '-' || r == '.' || r == 0xB7 || 0x300 <= r && r <= 0x36F || r == 0x203F || r == 0x2040
}
