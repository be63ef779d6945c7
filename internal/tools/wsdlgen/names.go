package main

import (
	"encoding/xml"
	"fmt"
	"regexp"
	"strings"

	"github.com/gridshare/gridshare/internal/ws/porttype"
)

// namespace returns the Go expression for a namespace.
func namespace(uri string) (string, error) {
	if uri == "" {
		return `""`, nil
	}
	for _, known := range porttype.Namespaces {
		if known.URI == uri {
			return known.Const, nil
		}
	}
	return "", fmt.Errorf("namespace %s has no Go name; add it to porttype.Namespaces", uri)
}

// qname returns the Go expression for a name, without its type.
func qname(name xml.Name) (string, error) {
	space, err := namespace(name.Space)
	return fmt.Sprintf("{Space: %s, Local: %q}", space, name.Local), err
}

// renamed holds the names that would clash in Go.
var renamed = map[string]string{"destroy": "DestroyDelegation", "destroyResponse": "DestroyDelegationResponse"}

func exported(name string) string {
	if other, ok := renamed[name]; ok || name == "" {
		return other
	}
	return strings.ToUpper(name[:1]) + name[1:]
}

func plural(name string) string {
	switch {
	case strings.HasSuffix(name, "s"):
		return name
	case strings.HasSuffix(name, "ch"):
		return name + "es"
	case strings.HasSuffix(name, "y") && !strings.HasSuffix(name, "ey"):
		return strings.TrimSuffix(name, "y") + "ies"
	}
	return name + "s"
}

// wordBreak finds where a word starts: after a small letter, or after an acronym unless only a plural s follows.
var wordBreak = regexp.MustCompile(`([a-z])([A-Z])|([A-Z])([A-Z][a-z]{2})`)

func snake(name string) string {
	return strings.ToLower(wordBreak.ReplaceAllString(name, "${1}${3}_${2}${4}"))
}

// about turns a schema's documentation into a doc comment that starts with the Go name.
func about(name, doc string) string {
	if doc == "" {
		return ""
	}
	first, _, _ := strings.Cut(doc, " ")
	lowered := strings.ToLower(doc[:1]) + doc[1:]
	switch first = strings.TrimRight(first, ","); {
	case first == "A" || first == "An" || first == "The" || first == "One" || first == "Empty.":
		return comment(name + " is " + lowered)
	case first == "How" || first == "What" || first == "Whether" || first == "When" || first == "Where":
		return comment(name + " says " + lowered)
	case strings.HasSuffix(first, "s") && first != strings.ToUpper(first):
		return comment(name + " " + lowered)
	}
	return comment(name + ": " + doc)
}

const commentWidth = 116

// comment wraps text into whole comment lines.
func comment(text string) string {
	var lines, line string
	for _, word := range strings.Fields(text) {
		if line != "" && len(line)+len(word) >= commentWidth {
			lines, line = lines+"//"+line+"\n", ""
		}
		line += " " + word
	}
	if line != "" {
		lines += "//" + line + "\n"
	}
	return lines
}
