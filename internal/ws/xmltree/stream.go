package xmltree

import "encoding/xml"

// NextElement returns the start of the next child, or nil at the end of its parent.
// It is for a document that is too long to hold as a tree.
func NextElement(decoder *xml.Decoder) (*xml.StartElement, error) {
	for {
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			return &token, nil
		case xml.EndElement:
			return nil, nil
		}
	}
}
