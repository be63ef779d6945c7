package sites

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/gridshare/gridshare/internal/textfile"
)

// A place is the way to a value in a TOML document, such as resource/1/needs/0.
type place string

// key ignores case, as the decoder does.
func (p place) key(name string) place {
	return place(strings.TrimPrefix(string(p)+"/"+strings.ToLower(name), "/"))
}

func (p place) item(index int) place { return p.key(strconv.Itoa(index)) }

// lineOf returns the line of a place in a file, or that of the table from which
// it is missing. The decoder keeps no positions, so this reads the file again;
// if that fails, the line is 0.
func lineOf(path string, at place) int {
	text, err := textfile.Read(path)
	if err != nil {
		return 0
	}
	found := locate(text)
	for {
		if offset, present := found[at]; present {
			return 1 + bytes.Count(text[:offset], []byte("\n"))
		}
		end := strings.LastIndexByte(string(at), '/')
		if end < 0 {
			return 0
		}
		at = at[:end]
	}
}

// offsets holds where each place of a document begins.
type offsets map[place]uint32

func locate(text []byte) offsets {
	found := offsets{}
	entries := map[place]int{} // how many of each [[table]] have begun
	enter := func(at place, node *unstable.Node) place {
		for key := node.Key(); key.Next(); {
			at = at.key(string(key.Node().Data))
			if node.Kind == unstable.ArrayTable && key.IsLast() {
				entries[at]++
			}
			if count := entries[at]; count > 0 {
				at = at.item(count - 1)
			}
			if _, seen := found[at]; !seen {
				found[at] = key.Node().Raw.Offset
			}
		}
		return at
	}
	var visit func(at place, node *unstable.Node)
	visit = func(at place, node *unstable.Node) {
		if node.Kind == unstable.KeyValue {
			visit(enter(at, node), node.Value())
			return
		}
		if node.Raw.Length > 0 {
			found[at] = node.Raw.Offset
		}
		for i, children := 0, node.Children(); children.Next(); i++ {
			if node.Kind == unstable.Array {
				visit(at.item(i), children.Node())
			} else {
				visit(at, children.Node())
			}
		}
	}

	var parser unstable.Parser
	var table place
	for parser.Reset(text); parser.NextExpression(); {
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			visit(table, node)
		} else {
			table = enter("", node)
		}
	}
	return found
}
