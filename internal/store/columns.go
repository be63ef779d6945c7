package store

import (
	"database/sql"
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// Queries take and scan the model's own types. A time is kept as Unix seconds, with 0 for none; a DN, URL or address as
// its text, with "" for none; and whatever is wrapped in asJSON as JSON text.

type asJSON struct{ pointer any }

// toColumns returns arguments as nil, int64, bool, string or []byte, which every driver takes in the same way.
func toColumns(args []any) ([]any, error) {
	values := make([]any, len(args))
	for i, arg := range args {
		column, err := toColumn(arg)
		if err != nil {
			return nil, err
		}
		if text, ok := column.(string); ok && (!utf8.ValidString(text) || strings.Contains(text, "\x00")) {
			column = storable(text)
		}
		values[i] = column
	}
	return values, nil
}

func toColumn(arg any) (any, error) {
	switch v := arg.(type) {
	case time.Time:
		return unix(v), nil
	case *time.Time:
		return unix(*v), nil
	case encoding.TextMarshaler:
		text, err := v.MarshalText()
		return string(text), err
	case asJSON:
		text, err := json.Marshal(v.pointer)
		return string(text), err
	}
	return driver.DefaultParameterConverter.ConvertValue(arg)
}

// storable puts U+FFFD for NUL and for bytes that are not UTF-8. PostgreSQL refuses both, so without this a caller could
// keep her refusal out of the audit log by what she asks for.
func storable(text string) string {
	const replacement = string(utf8.RuneError)
	return strings.ReplaceAll(strings.ToValidUTF8(text, replacement), "\x00", replacement)
}

func unix(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

func fromUnix(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}

// fromColumns replaces, in place, each pointer that database/sql cannot fill by a scanner that can.
func fromColumns(fields []any) []any {
	for i, field := range fields {
		switch v := field.(type) {
		case *time.Time:
			fields[i] = (*timeColumn)(v)
		case *gsi.DN:
			fields[i] = dnColumn(v)
		case encoding.TextUnmarshaler:
			fields[i] = textColumn(v.UnmarshalText)
		case asJSON:
			fields[i] = textColumn(func(text []byte) error { return json.Unmarshal(text, v.pointer) })
		}
	}
	return fields
}

type timeColumn time.Time

func (t *timeColumn) Scan(column any) error {
	seconds, ok := column.(int64)
	if !ok {
		return fmt.Errorf("want Unix seconds, have %T", column)
	}
	*t = timeColumn(fromUnix(seconds))
	return nil
}

// textColumn parses a column's text. Empty text leaves the zero value.
type textColumn func([]byte) error

func (parse textColumn) Scan(column any) error {
	var text sql.NullString
	if err := text.Scan(column); err != nil || text.String == "" {
		return err
	}
	return parse([]byte(text.String))
}

// parsedNames spares the parsing of names that recur, and lets the rows that hold one share its memory.
var parsedNames, _ = lru.New[string, gsi.DN](16_384) // it fails only for a size below 1

func dnColumn(into *gsi.DN) textColumn {
	return func(text []byte) (err error) {
		dn, known := parsedNames.Get(string(text))
		if !known {
			if dn, err = gsi.ParseDN(string(text)); err != nil {
				return err
			}
			parsedNames.Add(dn.String(), dn)
		}
		*into = dn
		return nil
	}
}
