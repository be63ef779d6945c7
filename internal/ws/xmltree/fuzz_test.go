package xmltree_test

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"io"
	"strings"
	"testing"
	"unicode"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// FuzzParse checks that a refusal is printable, and that an accepted document survives being written and read
// again, by this parser and by encoding/xml.
func FuzzParse(f *testing.F) {
	for _, c := range wellFormed {
		f.Add([]byte(c.in))
		f.Add([]byte(inUTF16(c.in, binary.LittleEndian)))
	}
	for _, c := range refused {
		f.Add([]byte(c.in))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := xmltree.Parse(data, xmltree.DefaultLimits)
		if err != nil {
			require.False(t, strings.ContainsFunc(err.Error(), unicode.IsControl), "%q", err)
			return
		}
		written := xmltree.Marshal(root)
		again, err := xmltree.Parse(written, xmltree.BulkLimits)
		require.NoError(t, err)
		require.Equal(t, events(root), events(again))

		theirs, err := standardEvents(written)
		if err != nil && strings.Contains(err.Error(), "invalid XML name") {
			return // encoding/xml knows only the names of XML's fourth edition
		}
		require.NoError(t, err)
		require.Equal(t, theirs, events(root))
	})
}

func events(el *etree.Element) []string {
	found := []string{"<", el.Space, el.Tag}
	for _, attr := range el.Attr {
		found = append(found, attr.Space, attr.Key, attr.Value)
	}
	for _, token := range el.Child {
		if child, ok := token.(*etree.Element); ok {
			found = append(found, events(child)...)
		} else {
			found = append(found, token.(*etree.CharData).Data)
		}
	}
	return append(found, ">")
}

func standardEvents(document []byte) ([]string, error) {
	var found []string
	for decoder := xml.NewDecoder(bytes.NewReader(document)); ; {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			found = append(found, "<", token.Name.Space, token.Name.Local)
			for _, attr := range token.Attr {
				found = append(found, attr.Name.Space, attr.Name.Local, attr.Value)
			}
		case xml.CharData:
			found = append(found, string(token))
		case xml.EndElement:
			found = append(found, ">")
		}
	}
}
