// Package screen lays text out for a terminal. It measures in columns, of which a wide character takes two, and it
// wraps what does not fit and cuts nothing short. The text must already be free of control characters, but for Glue.
package screen

import (
	"io"
	"os"
	"strconv"

	"golang.org/x/term"
)

const (
	defaultWidth = 80
	minWidth     = 40 // below this, the terminal's own wrapping is no worse than ours
)

// A Screen is a terminal. The zero Screen is a file or a pipe.
type Screen struct {
	Width int
	Color bool
}

// A Relay is a writer that passes text on to a screen.
type Relay struct {
	io.Writer
	To Screen
}

// Of returns the screen that out leads to.
func Of(out io.Writer, getenv func(string) string) Screen {
	if relay, ok := out.(Relay); ok {
		return relay.To
	}
	file, _ := out.(*os.File)
	if file == nil || !term.IsTerminal(int(file.Fd())) {
		return Screen{}
	}
	width, _, _ := term.GetSize(int(file.Fd()))
	if width <= 0 { // as on a serial line
		width, _ = strconv.Atoi(getenv("COLUMNS"))
	}
	if width <= 0 {
		width = defaultWidth
	}
	return Screen{Width: max(width, minWidth), Color: getenv("NO_COLOR") == "" && getenv("TERM") != "dumb"}
}

// IsTerminal reports whether a person is reading.
func (s Screen) IsTerminal() bool { return s.Width > 0 }

// Indented returns what is left of the screen beside a margin.
func (s Screen) Indented(margin string) Screen {
	s.Width = max(s.Width-len(margin), 0)
	return s
}

// A Tone is a style of text. The zero Tone is none.
type Tone string

// The tones, as ECMA-48 numbers them.
const (
	Strong  Tone = "1"
	Faint   Tone = "2"
	Bad     Tone = "31"
	Good    Tone = "32"
	Warning Tone = "33"
)

// Paint returns text in a tone, if the screen takes colour.
func (s Screen) Paint(tone Tone, text string) string {
	if !s.Color || tone == "" || text == "" {
		return text
	}
	return "\x1b[" + string(tone) + "m" + text + "\x1b[0m"
}
