package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/gridshare/gridshare/internal/cli/screen"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// text is a result for people. In a pipe it has every value in full, and scripts rely on its form. On a terminal it is
// wrapped to the width.
type text struct {
	screen screen.Screen
	brief  bool // a listing on a terminal: names, short IDs and relative times, and no line is too long
	now    time.Time
	people *people

	users     []gsi.DN    // all that it mentions
	groups    []stubs.URI // whose members those could be mistaken for
	footnotes []gsi.DN
	hidden    []string // the titles of columns for which there was no room

	table screen.Table // the rows since the last line
	lines []string
}

// A toned value is coloured on a terminal.
type toned[T any] struct {
	value T
	tone  screen.Tone
}

func (v toned[T]) String() string      { return fmt.Sprint(v.value) }
func (v toned[T]) toneOf() screen.Tone { return v.tone }

// stateTones colours the words for the state of a loan, a member, a share or a check. Those that call for nothing stay plain.
var stateTones = map[string]screen.Tone{
	"outstanding": screen.Good, "ok": screen.Good,
	"requested": screen.Warning, "invited": screen.Warning, "warning": screen.Warning,
	"revoked": screen.Bad, "suspended": screen.Bad, "banned": screen.Bad, "unavailable": screen.Bad, "error": screen.Bad,
}

func state[T ~string](word T) toned[T] { return toned[T]{word, stateTones[string(word)]} }

// show returns what stands for a value.
func (t *text) show(value any) any {
	switch value := value.(type) {
	case gsi.DN:
		return t.person(value)
	case time.Time:
		if t.brief {
			return distance(value, t.now)
		}
		return stamp(value)
	case stubs.LoanID:
		if t.brief {
			return shortID(value)
		}
	}
	return value
}

// at and until give a time within a sentence.
func (t *text) at(when time.Time) string {
	if t.brief {
		return distance(when, t.now)
	}
	return "at " + moment(when, t.now)
}

func (t *text) until(end time.Time) string {
	if left, ahead := strings.CutPrefix(distance(end, t.now), "in "); ahead && t.brief {
		return "for another " + left
	}
	return "until " + moment(end, t.now)
}

// sprintf returns a safe line, which a terminal does not break within a DN.
func (t *text) sprintf(format string, args ...any) string {
	shown := make([]any, len(args))
	for i, arg := range args {
		shown[i] = t.show(arg)
	}
	line := safe(fmt.Sprintf(format, shown...))
	for _, arg := range args {
		if user, isUser := arg.(gsi.DN); isUser && !user.IsZero() && t.screen.IsTerminal() {
			line = strings.ReplaceAll(line, user.String(), screen.Glue(user.String()))
		}
	}
	return line
}

func (t *text) line(format string, args ...any) {
	line := t.sprintf(format, args...)
	if !t.screen.IsTerminal() {
		t.add(line)
		return
	}
	margin := line[:len(line)-len(strings.TrimLeft(line, " "))] + "  "
	t.add(screen.Wrap(line, t.screen.Width, margin, screen.LongWords(t.brief))...)
}

// verbatim writes a line of a document or a name, which is never wrapped.
func (t *text) verbatim(line string) { t.add(safe(line)) }

// command writes a command for the user to paste.
func (t *text) command(margin, command string) {
	if !t.screen.IsTerminal() {
		t.verbatim(margin + command)
		return
	}
	t.add(screen.Command(safe(command), t.screen.Width, margin)...)
}

func (t *text) heading(title string) { t.add("", t.screen.Paint(screen.Strong, title+":")) }

func (t *text) add(lines ...string) {
	t.endTable()
	t.lines = append(t.lines, lines...)
}

// The places of columns, for header.
func stays(title string) screen.Column    { return screen.Column{Title: title} }
func optional(title string) screen.Column { return screen.Column{Title: title, Place: screen.Optional} }
func beneath(title string) screen.Column  { return screen.Column{Title: title, Place: screen.Beneath} }

// header starts a table.
func (t *text) header(columns ...screen.Column) {
	t.endTable()
	t.table.Columns = columns
}

// row writes one row of a table, with a dash for an empty cell.
func (t *text) row(values ...any) {
	cells := make([]screen.Cell, len(values))
	for i, value := range values {
		cells[i].Text = t.sprintf("%v", value)
		if value, ok := value.(interface{ toneOf() screen.Tone }); ok {
			cells[i].Tone = value.toneOf()
		}
	}
	t.table.Rows = append(t.table.Rows, cells)
}

// field writes a named value, unless it is empty.
func (t *text) field(name string, value any) {
	if t.sprintf("%v", value) != "" {
		t.row(name+":", value)
	}
}

// endTable lines up the rows so far. A table with no rows has no header either.
func (t *text) endTable() {
	table := t.table
	t.table, table.Long = screen.Table{}, screen.LongWords(t.brief)
	switch {
	case len(table.Rows) == 0:
	case t.screen.IsTerminal():
		lines, hidden := t.screen.Fit(table)
		t.lines, t.hidden = append(t.lines, lines...), append(t.hidden, hidden...)
	default:
		t.lines = append(t.lines, tabulate(table)...)
	}
}

// tabulate lines a table up for a pipe, counting characters.
func tabulate(table screen.Table) []string {
	rows := table.Rows
	if table.Columns != nil {
		titles := make([]screen.Cell, len(table.Columns))
		for i, column := range table.Columns {
			titles[i].Text = column.Title
		}
		rows = slices.Insert(rows, 0, titles)
	}
	var out strings.Builder
	columns := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(cell.Text, "-")
		}
		fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush() // a builder takes everything
	return strings.Split(strings.TrimSuffix(out.String(), "\n"), "\n")
}

// finish returns the whole text, with what it owes the reader at its end.
func (t *text) finish() string {
	if t.endTable(); len(t.footnotes) > 0 {
		t.add("")
	}
	for _, user := range t.footnotes {
		t.people.footnoted = append(t.people.footnoted, user)
		t.line("[%d] %s", len(t.people.footnoted), user.String())
	}
	if len(t.hidden) > 0 {
		t.add(t.screen.Paint(screen.Faint, "--wide adds "+strings.Join(t.hidden, ", ")))
	}
	if len(t.lines) == 0 {
		return ""
	}
	return strings.Join(t.lines, "\n") + "\n"
}
