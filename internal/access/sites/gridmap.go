package sites

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/textfile"
)

// mapText is the text of a grid-mapfile.
type mapText string

// entries returns the lines that are neither blank nor comments.
func (t mapText) entries() map[string]bool {
	entries := map[string]bool{}
	for line := range strings.Lines(string(t)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			entries[line] = true
		}
	}
	return entries
}

func (t mapText) linesLostSince(before mapText) int {
	lost, kept := before.entries(), t.entries()
	maps.DeleteFunc(lost, func(line string, _ bool) bool { return kept[line] })
	return len(lost)
}

func (t mapText) endsMidLine() bool { return t != "" && !strings.HasSuffix(string(t), "\n") }

// checkWhole refuses a grid-mapfile that parses, but looks like an export that has failed or is still running. Believing
// it would revoke loans for good.
func (l *loader) checkWhole(path string, stamp *textfile.Stamp) error {
	raw, err := textfile.Read(path)
	if err != nil {
		return err
	}
	text, before := mapText(raw), l.before[path]
	switch {
	case stamp.Changed():
		err = errors.New("the file is being written; write a new one and rename it, so that it changes in one step")
	case text.linesLostSince(before) == 0:
	case strings.TrimSpace(string(text)) == "":
		err = errors.New("the file has become empty; if it is meant to map nobody, put a comment line in it")
	case text.endsMidLine() && (!before.endsMidLine() || strings.HasPrefix(string(before), string(text))):
		err = errors.New("the file has lost lines and ends in the middle of one; if it is complete, end it with a line break")
	}
	if err != nil {
		return &textfile.Error{File: path, Err: err}
	}
	l.maps[path] = text
	return nil
}

func doubtsOf(model *access.SiteModel, texts map[string]mapText) (doubts []string) {
	for _, path := range slices.Sorted(maps.Keys(texts)) {
		switch text := texts[path]; {
		case len(text.entries()) == 0:
			doubts = append(doubts, path+" maps nobody, so no share at its site serves, and their loans are revoked")
		case text.endsMidLine():
			doubts = append(doubts, path+" ends in the middle of a line, so it may be cut short")
		}
	}
	for _, r := range model.Resources() {
		if len(r.Needs) == 0 {
			doubts = append(doubts, fmt.Sprintf("the resource %s needs nothing, and so is granted to nobody", r.URL))
		}
	}
	return doubts
}
