// Package shell writes the commands that messages and pages offer to users.
package shell

import (
	"regexp"
	"strings"
)

var bareWord = regexp.MustCompile(`^[A-Za-z0-9_./:@,+=-]+$`)

// Within single quotes csh still acts on an exclamation mark, and fish on a backslash.
var quoted = strings.NewReplacer(`'`, `'\''`, `!`, `'\!'`, `\`, `'\\'`)

// Quote returns text as one word of any common shell, whoever wrote it.
func Quote(text string) string {
	if bareWord.MatchString(text) && text[0] != '=' { // zsh expands =name
		return text
	}
	return "'" + quoted.Replace(text) + "'"
}

// Gridshare returns the command line that runs gridshare with exactly these arguments.
func Gridshare(args ...string) string {
	words := []string{"gridshare"}
	for _, arg := range args {
		words = append(words, Quote(arg))
	}
	return strings.Join(words, " ")
}
