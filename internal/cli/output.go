package cli

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/cli/screen"
)

// result writes a command's result to standard output: value under --json, and otherwise what write makes of it.
func (a *app) result(value any, write func(*text)) error { return a.print(value, false, write) }

// listing is result for what people look through. On a terminal it is brief, unless --wide is given.
func (a *app) listing(value any, write func(*text)) error { return a.print(value, true, write) }

func (a *app) print(value any, brief bool, write func(*text)) (err error) {
	var out string
	if !a.json {
		out = a.compose(brief, write)
	} else if out, err = encodeJSON(value); err != nil {
		return err
	}
	if out == "" {
		return nil
	}
	if _, err := io.WriteString(a.Stdout, out); err != nil {
		return fmt.Errorf("write the result: %w", err)
	}
	return nil
}

// compose writes a text twice if it mentions anyone: first to learn whom, and then with their names.
func (a *app) compose(brief bool, write func(*text)) string {
	draft := text{screen: a.screenOf(a.Stdout), now: a.Now(), people: &a.people}
	draft.brief = brief && draft.screen.IsTerminal() && !a.wide
	final := draft
	if write(&draft); len(draft.users) == 0 {
		return draft.finish()
	}
	a.meet(&draft)
	write(&final)
	return final.finish()
}

// screenOf returns the screen that out leads to. Under --wide, a terminal has room for any line.
func (a *app) screenOf(out io.Writer) screen.Screen {
	s := screen.Of(out, a.Getenv)
	if a.wide && s.IsTerminal() {
		s.Width = math.MaxInt32
	}
	return s
}

// note tells the user something that is not the result.
func (a *app) note(format string, args ...any) { a.say("note", "", fmt.Sprintf(format, args...)) }

// warn is a note about something that needs her attention.
func (a *app) warn(format string, args ...any) {
	a.say("warning", screen.Warning, fmt.Sprintf(format, args...))
}

func (a *app) complain(err error) { a.say("gridshare", screen.Bad, err.Error()) }

// passwordInURL finds a password that a message would repeat from an argument, as those about bad flags do.
var passwordInURL = regexp.MustCompile(`://[^/@\s:]*:[^/\s]*@`)

// say indents all lines but the first, so that none of a server's can pass for a message of ours.
func (a *app) say(label string, tone screen.Tone, message string) {
	const margin = "  "
	s := a.screenOf(a.Stderr)
	var lines []string
	start := label + ": "
	for line := range strings.SplitSeq(strings.TrimSpace(passwordInURL.ReplaceAllString(message, "://...@")), "\n") {
		line = safe(strings.TrimLeft(line, "\t"))
		if s.IsTerminal() && !strings.HasPrefix(strings.TrimLeft(line, " '"), "/") { // a DN or a path stays whole, to be copied
			lines = append(lines, screen.Wrap(screen.Glue(start)+line, s.Width, margin, screen.Overflow)...)
		} else {
			lines = append(lines, start+line)
		}
		start = margin
	}
	fmt.Fprintln(a.Stderr, s.Paint(tone, label+": ")+strings.TrimPrefix(strings.Join(lines, "\n"), label+": "))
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
