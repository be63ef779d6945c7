// Package xmltree reads untrusted XML into an etree, finds things in it by namespace, and writes it back unchanged.
//
// The parser is our own because encoding/xml, on which etree's reader stands, cannot stop inside a start tag
// with too many attributes, and does not normalise attribute values, which signatures depend on.
package xmltree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/beevik/etree"
)

// Limits bound the memory and time that one document can cost. Each is enforced while parsing.
type Limits struct {
	Bytes      int // as received, before decoding
	Depth      int // of nested elements
	Nodes      int // elements, attributes and runs of text together
	Attributes int // on one element, counting namespace declarations
	Namespaces int // declarations in scope at once
}

var (
	// DefaultLimits suit a message from a peer, such as a batch of notifications.
	// A tree at these limits takes about 4 MiB.
	DefaultLimits = Limits{Bytes: 1 << 20, Depth: 64, Nodes: 20_000, Attributes: 64, Namespaces: 64}

	// BulkLimits suit a client that reads a whole index, in which other indexes may be nested,
	// and documents that we wrote ourselves.
	BulkLimits = Limits{Bytes: 256 << 20, Depth: 256, Nodes: 8_000_000, Attributes: 512, Namespaces: 1024}
)

// MaxName bounds the bytes in a name or a namespace. Canonical XML repeats a namespace on every element
// that uses it, so without a bound a small message could grow to gigabytes while its signature is checked.
const MaxName = 256

// The causes of a refusal, for errors.Is.
var (
	ErrMalformed             = errors.New("malformed XML")
	ErrEncoding              = errors.New("bad character encoding")
	ErrDTD                   = errors.New("a document type declaration (DTD) is not allowed")
	ErrProcessingInstruction = errors.New("a processing instruction is not allowed")
	ErrUnboundPrefix         = errors.New("undeclared namespace prefix")
	ErrDuplicateAttribute    = errors.New("duplicate attribute")
	ErrTrailingContent       = errors.New("content after the root element")

	// ErrLimit matches each of the errors after it.
	ErrLimit             = errors.New("XML over a limit")
	ErrTooLarge          = fmt.Errorf("%w: too large", ErrLimit)
	ErrTooDeep           = fmt.Errorf("%w: nested too deeply", ErrLimit)
	ErrTooManyNodes      = fmt.Errorf("%w: too many nodes", ErrLimit)
	ErrTooManyAttributes = fmt.Errorf("%w: too many attributes on one element", ErrLimit)
	ErrTooManyNamespaces = fmt.Errorf("%w: too many namespace declarations in scope", ErrLimit)
	ErrNameTooLong       = fmt.Errorf("%w: name or namespace too long", ErrLimit)
)

// Error places a refusal in the document. Its text quotes little of the input, and is safe to log and to show.
type Error struct {
	Line int // from 1
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// errorAfter reports err at the point that follows the given beginning of a document.
func errorAfter(before string, err error) error {
	breaks := strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	return &Error{Line: 1 + breaks, Err: err}
}

// CheckSize refuses a document by its length, so that one whose length is announced need not be read.
func (l Limits) CheckSize(length int64) error {
	if length > int64(l.Bytes) {
		return fmt.Errorf("%w (at most %d bytes)", ErrTooLarge, l.Bytes)
	}
	return nil
}

// Parse returns the root element of a document in UTF-8, UTF-16 or Latin-1. Comments are dropped, and the text
// and CDATA sections between two tags become one run, so a comment cannot hide part of a signed value.
func Parse(data []byte, limits Limits) (*etree.Element, error) {
	return ParseCharset(data, "", limits)
}

// Read is ParseCharset for a stream.
func Read(r io.Reader, charset string, limits Limits) (*etree.Element, error) {
	data, err := ReadBytes(r, limits)
	if err != nil {
		return nil, err
	}
	return ParseCharset(data, charset, limits)
}

// ReadBytes returns a stream that is within the limit on size. It takes at most one byte more than that.
func ReadBytes(r io.Reader, limits Limits) ([]byte, error) {
	const usualSize = 4 << 10
	data := bytes.NewBuffer(make([]byte, 0, usualSize))
	if _, err := data.ReadFrom(io.LimitReader(r, int64(limits.Bytes)+1)); err != nil {
		return nil, fmt.Errorf("read XML: %w", err)
	}
	return data.Bytes(), limits.CheckSize(int64(data.Len()))
}

// ParseCharset is Parse with the charset that HTTP announced, which may be empty.
func ParseCharset(data []byte, charset string, limits Limits) (*etree.Element, error) {
	if err := limits.CheckSize(int64(len(data))); err != nil {
		return nil, err
	}
	text, err := decode(data, charset)
	if err != nil {
		return nil, err
	}
	p := parser{scanner: scanner{src: text}, limits: limits}
	root, err := p.document()
	if err != nil {
		return nil, errorAfter(text[:p.pos], err)
	}
	return root, nil
}

// Marshal writes an element, with the namespaces in its scope, as a UTF-8 document without an XML declaration.
// Every parser reads back the same text, carriage returns, tabs and newlines included.
// Only characters that XML cannot hold at all are changed, to U+FFFD.
func Marshal(el *etree.Element) []byte {
	if el.Parent() != nil {
		el = Detach(el)
	}
	var out bytes.Buffer
	el.WriteTo(&out, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	return out.Bytes()
}
