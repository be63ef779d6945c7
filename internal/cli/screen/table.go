package screen

import (
	"slices"
	"strings"
)

const (
	gap = "  "
	// fairWidth is as much as a column can claim while others must make room, so one long name does not push them out.
	fairWidth = 26
	// narrowest is as far as a column is squeezed.
	narrowest = 4
)

// A Cell is one value of a table. An empty one shows as a dash.
type Cell struct {
	Text string
	Tone Tone
}

// A Place says where a column goes when its table is too wide.
type Place int

// The places.
const (
	Stays    Place = iota
	Optional       // it is left out, those to the right first
	Beneath        // it moves to a line of its own beneath each row
)

// A Column is the heading of a table's column.
type Column struct {
	Title string
	Place Place
}

// A Table is rows whose cells line up. Columns is nil if it has no heading.
type Table struct {
	Columns []Column
	Rows    [][]Cell
	Long    LongWords // in the last column; the others always break theirs
}

// Fit returns the table's lines, and the titles of the columns that it had to leave out.
func (s Screen) Fit(t Table) (lines, hidden []string) {
	natural := t.naturalWidths()
	shown, beneath := t.choose(natural, s.Width)
	widths := squeeze(natural, shown, s.Width)

	var heading []Cell
	for i, column := range t.Columns {
		heading = append(heading, Cell{column.Title, Strong})
		if column.Place == Optional && !slices.Contains(shown, i) && t.filled(i) {
			hidden = append(hidden, column.Title)
		}
	}
	if heading != nil {
		lines = s.row(heading, shown, widths, t.Long)
	}
	for _, row := range t.Rows {
		lines = append(lines, s.row(row, shown, widths, t.Long)...)
		for _, i := range beneath {
			lines = append(lines, s.beneath(row[i])...)
		}
	}
	return lines, hidden
}

func (t Table) naturalWidths() (widths []int) {
	for _, column := range t.Columns {
		widths = append(widths, width(column.Title))
	}
	for _, row := range t.Rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 1)
			}
			widths[i] = max(widths[i], width(cell.Text))
		}
	}
	return widths
}

func (t Table) filled(column int) bool {
	return slices.ContainsFunc(t.Rows, func(row []Cell) bool { return column < len(row) && row[column].Text != "" })
}

// choose returns the columns that stand side by side, and those that go beneath. It gives up as little as it can:
// first the empty columns, and then the optional ones if each row can so stay on one line.
func (t Table) choose(natural []int, limit int) (shown, beneath []int) {
	for i := range natural {
		shown = append(shown, i)
	}
	if t.Columns == nil || total(natural, shown) <= limit {
		return shown, nil
	}
	shown = slices.DeleteFunc(shown, func(i int) bool { return i > 0 && !t.filled(i) })
	claims := slices.Clone(natural)
	var movable []int
	for _, i := range shown {
		if t.Columns[i].Place == Beneath {
			movable = append(movable, i)
		} else {
			claims[i] = min(claims[i], fairWidth)
		}
	}
	for moved := 0; ; moved++ {
		beneath = movable[len(movable)-moved:]
		kept := slices.DeleteFunc(slices.Clone(shown), func(i int) bool { return slices.Contains(beneath, i) })
		mayHide := moved == 0 || moved == len(movable)
		for at, i := range slices.Backward(slices.Clone(kept)) {
			if mayHide && t.Columns[i].Place == Optional && total(claims, kept) > limit {
				kept = slices.Delete(kept, at, at+1)
			}
		}
		if total(claims, kept) <= limit || moved == len(movable) {
			return kept, beneath
		}
	}
}

func total(widths, shown []int) int {
	sum := len(gap) * (len(shown) - 1)
	for _, i := range shown {
		sum += widths[i]
	}
	return sum
}

// squeeze narrows the widest of the columns shown until they fit.
func squeeze(natural, shown []int, limit int) []int {
	widths := slices.Clone(natural)
	for _, i := range shown {
		widths[i] = min(widths[i], limit)
	}
	for total(widths, shown) > limit {
		widest := slices.MaxFunc(shown, func(a, b int) int { return widths[a] - widths[b] })
		if widths[widest] <= narrowest {
			break
		}
		widths[widest]--
	}
	return widths
}

// row returns one row, over as many lines as its longest cell needs.
func (s Screen) row(cells []Cell, shown, widths []int, long LongWords) (lines []string) {
	var used []int // columns, by line; the lines' own lengths count their colours too
	start := 0
	for at, i := range shown {
		if i >= len(cells) {
			break
		}
		text := cells[i].Text
		if text == "" {
			text = "-"
		}
		for n, piece := range Wrap(text, widths[i], "", long || at < len(shown)-1) {
			if n == len(lines) {
				lines, used = append(lines, ""), append(used, 0)
			}
			lines[n] += strings.Repeat(" ", max(start-used[n], 0)) + s.Paint(cells[i].Tone, piece)
			used[n] = start + width(piece)
		}
		start += widths[i] + len(gap)
	}
	return lines
}

func (s Screen) beneath(cell Cell) (lines []string) {
	if cell.Text == "" {
		return nil
	}
	const margin = "    "
	for _, line := range Wrap(margin+cell.Text, s.Width, margin+gap, Break) {
		lines = append(lines, s.Paint(cell.Tone, line))
	}
	return lines
}
