// Package textfile reads files that people edit by hand, however their editor saved them,
// and reports a fault with its file and line.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// maxSize stops a wrong path from filling memory. A grid-mapfile of 100,000 users takes about 10 MiB.
const maxSize = 32 << 20

const byteOrderMark = "\uFEFF"

// Error is a fault in a text file. File is empty and Line is zero when they are not known.
type Error struct {
	File string
	Line int
	Err  error
}

// Error returns "file:line: cause".
func (e *Error) Error() string {
	switch {
	case e.File != "" && e.Line > 0:
		return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
	case e.File != "":
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	case e.Line > 0:
		return fmt.Sprintf("line %d: %v", e.Line, e.Err)
	}
	return e.Err.Error()
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// Read returns the text of a file as Decode does. Every error names the file.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxSize {
		return nil, &Error{File: path, Err: fmt.Errorf("the file is larger than %d MiB", maxSize>>20)}
	}
	text, err := Decode(raw)
	if fault, ok := errors.AsType[*Error](err); ok {
		fault.File = path
	}
	return text, err
}

// Decode turns UTF-8 or UTF-16 with any kind of line end into UTF-8 with LF and no byte-order mark.
// It does not guess at code pages: any other encoding is an *Error that gives the line.
func Decode(raw []byte) ([]byte, error) {
	if order := utf16Order(raw); order != nil {
		raw = fromUTF16(raw, order)
	}
	text := bytes.ReplaceAll(raw, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))

	clean, number := text[:0], 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, &Error{Line: number, Err: errors.New("the text is neither UTF-8 nor UTF-16; save the file as UTF-8")}
		}
		// Files that were joined with cat have a mark at the start of each part.
		clean = append(clean, bytes.TrimLeft(line, byteOrderMark)...)
	}
	return clean, nil
}

// utf16Order recognises UTF-16 by its byte-order mark or by an ASCII first character. It returns nil otherwise.
func utf16Order(raw []byte) binary.ByteOrder {
	if len(raw) < 2 {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if first := order.Uint16(raw); first == 0xFEFF || 0 < first && first < utf8.RuneSelf {
			return order
		}
	}
	return nil
}

// fromUTF16 converts to UTF-8. At the first damage it ends the text with an invalid byte, for Decode to report.
func fromUTF16(raw []byte, order binary.ByteOrder) []byte {
	const invalid = 0xFF
	text := make([]byte, 0, len(raw)/2)
	for len(raw) >= 2 {
		r := rune(order.Uint16(raw))
		raw = raw[2:]
		if utf16.IsSurrogate(r) {
			if len(raw) < 2 {
				return append(text, invalid)
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == utf8.RuneError {
				return append(text, invalid)
			}
			raw = raw[2:]
		}
		text = utf8.AppendRune(text, r)
	}
	if len(raw) > 0 {
		return append(text, invalid)
	}
	return text
}
