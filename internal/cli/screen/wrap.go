package screen

import (
	"regexp"
	"strings"

	"github.com/mattn/go-runewidth"
)

// glue stands for a space at which a line should not break.
const glue = "\x00"

// Glue makes one word of text, such as a DN, that someone may want to copy.
func Glue(text string) string { return strings.ReplaceAll(text, " ", glue) }

func unglue(text string) string { return strings.ReplaceAll(text, glue, " ") }

func width(text string) int { return runewidth.StringWidth(unglue(text)) }

// offeredCommand matches the command at the end of a sentence such as "join with: gridshare join optics".
var offeredCommand = regexp.MustCompile(`(?:^|: )((?:gridshare|myproxy-init) [a-z-].*)`)

// LongWords says what becomes of a word that is longer than a line.
type LongWords bool

// A word that overflows can still be copied in one piece.
const (
	Overflow LongWords = false
	Break    LongWords = true
)

// Wrap breaks text at spaces into lines of at most limit columns, and starts all but the first with margin.
// A command that the text offers counts as one word, and if it must be broken, it is continued as for a shell.
func Wrap(text string, limit int, margin string, long LongWords) []string {
	if width(text) <= limit {
		return []string{unglue(text)}
	}
	body := strings.TrimLeft(text, " ")
	line, started := text[:len(text)-len(body)], false
	if match := offeredCommand.FindStringSubmatchIndex(body); match != nil {
		sentence, command := body[:match[2]], unglue(body[match[2]:])
		if long == Break && sentence != "" && width(margin+command) > limit && limit-width(margin) >= minWidth/2 {
			return append(Wrap(line+strings.TrimRight(sentence, " "), limit, margin, long), Command(command, limit, margin)...)
		}
		body = sentence + Glue(command)
	}
	var lines []string
	for word := range strings.SplitSeq(body, " ") {
		startsHere := long == Break && width(margin)+width(word) > limit && width(line) < limit/2 // it is broken anyway
		if started && !startsHere && width(line)+1+width(word) > limit {
			lines, line, started = append(lines, strings.TrimRight(line, " ")), margin, false
		}
		if started {
			line += " "
		}
		word = unglue(word)
		for long == Break && word != "" && width(line)+width(word) > limit {
			piece := firstPiece(word, limit-width(line))
			lines, line, word = append(lines, strings.TrimRight(line+piece, " ")), margin, word[len(piece):]
		}
		line, started = line+word, started || word != ""
	}
	if !started {
		return lines
	}
	return append(lines, line)
}

// firstPiece returns the start of a word that fits in room, and never nothing. If it can, it ends where a part of a URL,
// DN or name does.
func firstPiece(word string, room int) string {
	piece := runewidth.Truncate(word, max(room, 2), "")
	if piece == "" {
		return word
	}
	if end := strings.LastIndexAny(piece, "/- ") + 1; len(piece) < len(word) && end > len(piece)/2 {
		return piece[:end]
	}
	return piece
}

// Command continues a shell command over lines of at most limit columns, so that it can still be pasted.
// Its words are bare or in single quotes, as package shell writes them.
func Command(command string, limit int, margin string) (lines []string) {
	line := margin
	for i, word := range shellWords(command) {
		switch {
		case i == 0:
		case width(line)+1+width(word)+len(` \`) <= limit:
			line += " "
		default:
			lines, line = append(lines, line+` \`), margin+"  "
		}
		// Within a word, a line can only continue outside quotes and with no indent.
		for room := limit - width(line) - len(`'\`); width(word) > room; room = limit - len(`'\`) {
			piece := firstPiece(word, room)
			quoted, escaping := quoteState(piece)
			if escaping {
				piece = piece[:len(piece)-1]
			}
			line, word = line+piece, word[len(piece):]
			if quoted {
				line, word = line+"'", "'"+word
			}
			lines, line = append(lines, line+`\`), ""
		}
		line += word
	}
	return append(lines, line)
}

// shellWords splits a command at the spaces that are not quoted.
func shellWords(command string) (words []string) {
	continues := false
	for piece := range strings.SplitSeq(command, " ") {
		if continues {
			words[len(words)-1] += " " + piece
		} else {
			words = append(words, piece)
		}
		continues, _ = quoteState(words[len(words)-1])
	}
	return words
}

// quoteState reports whether text ends inside single quotes, or with a backslash that escapes what follows.
func quoteState(text string) (quoted, escaping bool) {
	for _, r := range text {
		switch {
		case escaping:
			escaping = false
		case r == '\'':
			quoted = !quoted
		case r == '\\':
			escaping = !quoted
		}
	}
	return quoted, escaping
}
