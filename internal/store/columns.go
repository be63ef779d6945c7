package store

import (
	"database/sql"
	"encoding"
	"encoding/json"
	"fmt"
	"time"
)

// Queries take and scan the model's own types. A time is kept as Unix seconds, with 0 for none; a DN, URL or address as
// its text, with "" for none; and whatever is wrapped in asJSON as JSON text.

type asJSON struct{ pointer any }

func toColumns(args []any) ([]any, error) {
	values := make([]any, len(args))
	for i, arg := range args {
		var text []byte
		var err error
		switch v := arg.(type) {
		case time.Time:
			values[i] = unix(v)
			continue
		case *time.Time:
			values[i] = unix(*v)
			continue
		case encoding.TextMarshaler:
			text, err = v.MarshalText()
		case asJSON:
			text, err = json.Marshal(v.pointer)
		default:
			values[i] = arg
			continue
		}
		if err != nil {
			return nil, err
		}
		values[i] = string(text)
	}
	return values, nil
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
