package gateway

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// propfindLimits are ample for a list of property names, of which clients send a dozen or so.
var propfindLimits = xmltree.Limits{Bytes: 64 << 10, Depth: 8, Nodes: 2000, Attributes: 64, Namespaces: 64}

const davSpace = "DAV:"

// properties are those that can be read, by namespace. Others may hold the addresses of replicas, links, locks or
// access lists, which tell of what is not shared.
var properties = map[string][]string{
	davSpace: {"creationdate", "displayname", "executable", "getcontentlanguage", "getcontentlength", "getcontenttype", "getetag",
		"getlastmodified", "iscollection", "quota-available-bytes", "quota-used-bytes", "resourcetype"},
	"LCGDM:":                                    {"mode", "sumtype", "sumvalue"},
	"http://apache.org/dav/props/":              {"executable"},
	"http://www.dcache.org/2013/webdav":         {"Checksums"},
	"http://srm.lbl.gov/StorageResourceManager": {"AccessLatency", "FileLocality", "RetentionPolicy"},
}

func readable(property xml.Name) bool {
	return slices.Contains(properties[property.Space], property.Local)
}

func dav(local string) xml.Name { return xml.Name{Space: davSpace, Local: local} }

// askType is the PROPFIND that tells files from directories.
var askType = propfindBody(`<D:prop><D:resourcetype/></D:prop>`)

func propfindBody(question string) []byte {
	return []byte(xml.Header + `<D:propfind xmlns:D="DAV:">` + question + `</D:propfind>`)
}

// readPropfind puts the borrower's question into our own XML, so that none of hers meets the storage's parser.
func (r *request) readPropfind(in *http.Request) error {
	if err := r.choose(in.Header, "Depth", "0", "1"); err != nil {
		return err
	}
	body, err := io.ReadAll(io.LimitReader(in.Body, int64(propfindLimits.Bytes)+1))
	if err != nil {
		return err
	}
	r.bodyBytes = int64(len(body))
	question, err := readQuestion(body)
	r.propfind = propfindBody(question)
	return err
}

func readQuestion(body []byte) (string, error) {
	const all = `<D:allprop/>`
	if len(body) == 0 {
		return all, nil
	}
	root, err := xmltree.Parse(body, propfindLimits)
	switch {
	case errors.Is(err, xmltree.ErrLimit):
		return "", refusal.RequestTooLarge.Errorf("the body of the PROPFIND: %v; ask for fewer properties", err)
	case err != nil:
		return "", refusal.MalformedXML.Errorf("the body of the PROPFIND: %v", err)
	case !xmltree.Is(root, dav("propfind")):
		return "", refusal.InvalidValue.Errorf("the body of a PROPFIND is a propfind element in the namespace DAV:, or empty")
	case xmltree.Child(root, dav("propname")) != nil:
		return `<D:propname/>`, nil
	}
	prop := xmltree.Child(root, dav("prop"))
	if prop == nil {
		return all, nil
	}
	var asked []string
	for element := range prop.ChildElementsSeq() {
		if name := xmltree.Name(element); readable(name) {
			asked = append(asked, propertyXML(name, ""))
		}
	}
	if len(asked) == 0 {
		asked = []string{`<D:resourcetype/>`} // an empty list is an error to some servers
	}
	slices.Sort(asked)
	return `<D:prop>` + strings.Join(slices.Compact(asked), "") + `</D:prop>`, nil
}

// propertyXML writes a readable property, whose name needs no escaping, where the prefix D is bound to DAV:.
func propertyXML(name xml.Name, content string) string {
	tag, declaration := "D:"+name.Local, ""
	if name.Space != davSpace {
		tag, declaration = "P:"+name.Local, ` xmlns:P="`+name.Space+`"`
	}
	if content == "" {
		return fmt.Sprintf("<%s%s/>", tag, declaration)
	}
	return fmt.Sprintf("<%s%s>%s</%[1]s>", tag, declaration, content)
}
