package console

import (
	"fmt"
	"math"
	"strings"
	"unicode"
)

// A format is the geometry of the picture for one kind of screen, in CSS pixels at its natural size.
type format struct {
	name     string
	maxBoxes int // in a column, so that the picture is as readable for 10,000 members as for ten
	widths   [3]int
	gap      int // between columns
	padding  int
	fontSize float64 // of a label, as the style sheet has it; a detail is a little smaller
	ink      float64 // scales the thickness of lines
	wraps    bool    // a label that is too long may take its detail's line
}

var (
	wide   = format{name: "wide", maxBoxes: 8, widths: [3]int{176, 190, 176}, gap: 92, padding: 10, fontSize: 13, ink: 1}
	narrow = format{name: "narrow", maxBoxes: 4, widths: [3]int{84, 108, 84}, gap: 28, padding: 5, fontSize: 11, ink: 0.625, wraps: true}
)

const (
	headingHeight = 26
	boxHeight     = 42
	rowHeight     = 52
)

// A picture is flows, laid out for the template that writes the SVG.
type picture struct {
	Format        string
	Width, Height int
	Padding       int
	Headings      []drawnBox
	Boxes         []drawnBox
}

type drawnBox struct {
	X, Y, Width, Height int
	Label, Detail       string
	Wrapped             bool // the label goes on in the place of the detail
	Title, Link, Class  string
	Lines               []drawnLine // to the middle column; they light up with the box
}

type drawnLine struct {
	Path, Class string
	Width       float64
}

func (f *flows) draw() picture {
	size := f.format
	rows := max(len(f.columns[0]), len(f.columns[1]), len(f.columns[2]))
	p := picture{Format: size.name, Padding: size.padding, Height: headingHeight + rows*rowHeight - (rowHeight - boxHeight)}
	drawn := map[*box]drawnBox{}
	for column, heading := range []string{"Who lends", "What", "To whom"} {
		x, width := p.Width, size.widths[column]
		p.Headings = append(p.Headings, drawnBox{X: x, Label: heading})
		for row, b := range f.columns[column] {
			d := drawnBox{X: x, Width: width, Height: boxHeight, Title: b.title, Link: b.link, Class: b.class}
			d.Y = headingHeight + ((2*row+1)*rows*rowHeight/len(f.columns[column])-rowHeight)/2 // each column is spread over the height
			d.Label, d.Detail, d.Wrapped = size.caption(b, float64(width-2*size.padding))
			drawn[b] = d
		}
		p.Width += width + size.gap
	}
	p.Width -= size.gap
	for column, boxes := range f.columns {
		for _, b := range boxes {
			d := drawn[b]
			if column != 1 {
				d.Lines = f.lines(column, b, drawn)
			}
			p.Boxes = append(p.Boxes, d)
		}
	}
	return p
}

// lines joins a box of an outer column to the resources. The more shares, the thicker the line.
func (f *flows) lines(column int, b *box, drawn map[*box]drawnBox) (lines []drawnLine) {
	for _, middle := range f.columns[1] {
		shares, own, unavailable := map[int]bool{}, true, true
		for _, s := range f.strands {
			if s.boxes[column] == b && s.boxes[1] == middle {
				shares[s.share], own, unavailable = true, own && s.own, unavailable && s.unavailable
			}
		}
		if len(shares) == 0 {
			continue
		}
		left, right := drawn[b], drawn[middle]
		if column > 1 {
			left, right = right, left
		}
		lean := (right.Y - left.Y) / 26 // lines leave a box fanned out towards where they go, and so stay apart
		x1, y1, x2, y2 := left.X+left.Width, left.Y+boxHeight/2+lean, right.X, right.Y+boxHeight/2-lean
		line := drawnLine{
			Path:  fmt.Sprintf("M%d %dC%d %d %d %d %d %d", x1, y1, (x1+x2)/2, y1, (x1+x2)/2, y2, x2, y2),
			Width: min(5, 1.25+math.Round(math.Log2(float64(len(shares))))*0.75) * f.ink,
		}
		if unavailable {
			line.Class = "unavailable"
		} else if own {
			line.Class = "own"
		}
		lines = append(lines, line)
	}
	return lines
}

// caption returns a box's two lines, cut to its room.
func (size format) caption(b *box, room float64) (label, detail string, wrapped bool) {
	label, detail = b.label, b.detail
	ems := room / size.fontSize
	if space := strings.LastIndex(label, " "); size.wraps && space > 0 && textWidth(label) > ems && b.class != "doubtful" && !b.keepEnd {
		return shorten(label[:space], ems, false), shorten(label[space+1:], ems, false), true
	}
	if _, host, isURL := strings.Cut(detail, "://"); isURL && textWidth(detail) > ems/detailScale {
		detail = host
	}
	return shorten(label, ems, b.keepEnd), shorten(detail, ems/detailScale, false), false
}

const detailScale = 0.95

// shorten cuts text to a width, and marks the cut.
func shorten(text string, ems float64, keepEnd bool) string {
	if textWidth(text) <= ems {
		return text
	}
	runes, kept := []rune(text), 0
	part := func(n int) string {
		if keepEnd {
			return "…" + string(runes[len(runes)-n:])
		}
		return string(runes[:n]) + "…"
	}
	for kept < len(runes) && textWidth(part(kept+1)) <= ems {
		kept++
	}
	return part(kept)
}

// textWidth guesses in ems, generously, since the font is the reader's own.
func textWidth(text string) (ems float64) {
	for _, r := range text {
		switch {
		case strings.ContainsRune("iljtfrI.,:/'- ", r):
			ems += 0.37
		case strings.ContainsRune("mwMW@%", r) || r >= '\u2000':
			ems++
		case unicode.IsUpper(r):
			ems += 0.74
		default:
			ems += 0.62
		}
	}
	return ems
}
