// Package tomlfile reads TOML that people edit by hand. It is apart from textfile so that the SDK links no TOML parser.
package tomlfile

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"

	"github.com/gridshare/gridshare/internal/textfile"
)

// Read fills the struct that into points to. An unknown key or a bad value is a *textfile.Error.
// A field whose type has UnmarshalText takes only text that the method accepts.
func Read(path string, into any) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	if fault := checkValues(text, reflect.TypeOf(into)); fault != nil {
		fault.File = path
		return fault
	}
	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(into)
	if err == nil {
		return nil
	}
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		first := unknown.Errors[0]
		line, _ := first.Position()
		return &textfile.Error{File: path, Line: line, Err: unknownKey(reflect.TypeOf(into), first.Key())}
	}
	fault := &textfile.Error{File: path, Err: errors.New(strings.TrimPrefix(err.Error(), "toml: "))}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		var column int
		fault.Line, column = bad.Position()
		// The decoder would name only the first byte of a curly quote or no-break space pasted from a web page.
		if r := runeAt(text, fault.Line, column); r > unicode.MaxASCII && r != utf8.RuneError {
			fault.Err = fmt.Errorf("unexpected character %#U; outside a value, use only plain spaces, letters and quotes", r)
		}
	}
	return fault
}

// runeAt counts lines and bytes from 1, and returns utf8.RuneError outside the text.
func runeAt(text []byte, line, column int) rune {
	lines := bytes.Split(text, []byte("\n"))
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return utf8.RuneError
	}
	r, _ := utf8.DecodeRune(lines[line-1][column-1:])
	return r
}
