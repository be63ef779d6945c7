package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// ReadTOML fills the struct that into points to. An unknown key or a bad value is an *Error.
// A field whose type has UnmarshalText takes only text that the method accepts.
func ReadTOML(path string, into any) error {
	text, err := Read(path)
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
		return &Error{File: path, Line: line, Err: fmt.Errorf("unknown key %q", strings.Join(first.Key(), "."))}
	}
	fault := &Error{File: path, Err: errors.New(strings.TrimPrefix(err.Error(), "toml: "))}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		fault.Line, _ = bad.Position()
	}
	return fault
}
