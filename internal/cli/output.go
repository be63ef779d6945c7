package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// result writes a command's result to standard output: value under --json, and otherwise what write makes of it.
func (a *app) result(value any, write func(*text)) error {
	var out bytes.Buffer
	if a.json {
		encoded, err := encodeJSON(value)
		if err != nil {
			return err
		}
		out.WriteString(encoded)
	} else {
		t := newText(&out)
		write(t)
		if met := t.labels.met; len(met) > 0 && a.connected != nil { // so it is written again, with their names
			if known := a.describeUsers(met); len(known) > 0 {
				out.Reset()
				t = newText(&out)
				t.labels.known = known
				write(t)
				t.writeFootnotes()
			}
		}
		_ = t.columns.Flush() // a buffer takes everything
	}
	if _, err := out.WriteTo(a.Stdout); err != nil {
		return fmt.Errorf("write the result: %w", err)
	}
	return nil
}

// note tells the user something that is not the result.
func (a *app) note(format string, args ...any) { a.say("note", fmt.Sprintf(format, args...)) }

// warn is a note about something that needs her attention.
func (a *app) warn(format string, args ...any) { a.say("warning", fmt.Sprintf(format, args...)) }

func (a *app) complain(err error) { a.say("gridshare", err.Error()) }

// passwordInURL finds a password that a message would repeat from an argument, as those about bad flags do.
var passwordInURL = regexp.MustCompile(`://[^/@\s:]*:[^/\s]*@`)

// say indents all lines but the first, so that none of a server's can pass for a message of ours.
func (a *app) say(label, message string) {
	lines := strings.Split(strings.TrimSpace(passwordInURL.ReplaceAllString(message, "://...@")), "\n")
	for i, line := range lines {
		lines[i] = safe(strings.TrimLeft(line, "\t"))
	}
	fmt.Fprintf(a.Stderr, "%s: %s\n", label, strings.Join(lines, "\n  "))
}

// text is a result for people. The cells of adjacent rows line up.
type text struct {
	columns *tabwriter.Writer
	labels  labels
}

func newText(out *bytes.Buffer) *text {
	return &text{columns: tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
}

func (t *text) sprintf(format string, args ...any) string {
	return fmt.Sprintf(format, t.labels.show(args)...)
}

func (t *text) line(format string, args ...any) {
	fmt.Fprintln(t.columns, safe(t.sprintf(format, args...)))
}

// row writes one row of a table, with a dash for an empty cell.
func (t *text) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range t.labels.show(cells) {
		if texts[i] = safe(fmt.Sprint(cell)); texts[i] == "" {
			texts[i] = "-"
		}
	}
	fmt.Fprintln(t.columns, strings.Join(texts, "\t"))
}

// field writes a named value, unless it is empty.
func (t *text) field(name string, value any) {
	if fmt.Sprint(value) != "" {
		t.row(name+":", value)
	}
}

// safe escapes whatever a terminal would act on or hide: control characters, direction marks and bytes that are not UTF-8.
func safe(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}

// encodeJSON writes every empty list as [], and escapes what safe would.
func encodeJSON(value any) (string, error) {
	filled := reflect.New(reflect.TypeOf(value)).Elem()
	filled.Set(reflect.ValueOf(value))
	fillLists(filled)

	var encoded, out strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(filled.Interface()); err != nil {
		return "", err
	}
	for _, r := range encoded.String() {
		if r == '\n' || unicode.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String(), nil
}

// fillLists replaces nil slices, which JSON would leave out or write as null, by empty ones.
func fillLists(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() {
			fillLists(v.Elem())
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() {
				fillLists(value)
			}
		}
	case reflect.Slice:
		if v.IsNil() {
			v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		}
		for i := range v.Len() {
			fillLists(v.Index(i))
		}
	default:
	}
}
