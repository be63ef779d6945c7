package tomlfile

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/gridshare/gridshare/internal/textfile"
)

// A Place is the way to a value in a TOML document, such as resource/1/needs/0.
type Place string

// Key returns the place of a key in this table. It ignores case, as the decoder does.
func (p Place) Key(name string) Place {
	return Place(strings.TrimPrefix(string(p)+"/"+strings.ToLower(name), "/"))
}

// Item returns the place of an item of this list.
func (p Place) Item(index int) Place { return p.Key(strconv.Itoa(index)) }

// Line returns the line of a place in a file, or 0 if the file does not have it. The decoder keeps no positions, so this
// reads the file again.
func Line(path string, at Place) int {
	text, err := textfile.Read(path)
	if offset, present := locate(text)[at]; err == nil && present {
		return 1 + bytes.Count(text[:offset], []byte("\n"))
	}
	return 0
}

// NearestLine is Line, but for a place that is missing it returns the line of the table that lacks it.
func NearestLine(path string, at Place) int {
	for {
		if line := Line(path, at); line > 0 {
			return line
		}
		end := strings.LastIndexByte(string(at), '/')
		if end < 0 {
			return 0
		}
		at = at[:end]
	}
}

// offsets holds where each place of a document begins.
type offsets map[Place]uint32

func locate(text []byte) offsets {
	found := offsets{}
	entries := map[Place]int{} // how many of each [[table]] have begun
	enter := func(at Place, node *unstable.Node) Place {
		for key := node.Key(); key.Next(); {
			at = at.Key(string(key.Node().Data))
			if node.Kind == unstable.ArrayTable && key.IsLast() {
				entries[at]++
			}
			if count := entries[at]; count > 0 {
				at = at.Item(count - 1)
			}
			if _, seen := found[at]; !seen {
				found[at] = key.Node().Raw.Offset
			}
		}
		return at
	}
	var visit func(at Place, node *unstable.Node)
	visit = func(at Place, node *unstable.Node) {
		if node.Kind == unstable.KeyValue {
			visit(enter(at, node), node.Value())
			return
		}
		if node.Raw.Length > 0 {
			found[at] = node.Raw.Offset
		}
		for i, children := 0, node.Children(); children.Next(); i++ {
			if node.Kind == unstable.Array {
				visit(at.Item(i), children.Node())
			} else {
				visit(at, children.Node())
			}
		}
	}

	var parser unstable.Parser
	var table Place
	for parser.Reset(text); parser.NextExpression(); {
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			visit(table, node)
		} else {
			table = enter("", node)
		}
	}
	return found
}
