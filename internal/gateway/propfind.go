package gateway

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// propfindLimits are ample for a list of property names, of which clients send a dozen or so.
var propfindLimits = xmltree.Limits{Bytes: 64 << 10, Depth: 8, Nodes: 2000, Attributes: 64, Namespaces: 64}

const davSpace = "DAV:"

func dav(local string) xml.Name { return xml.Name{Space: davSpace, Local: local} }

// readable are the properties that a member can get. Others may hold the addresses of replicas, links, locks or access
// lists, which tell of what is not shared.
var readable = slices.Concat(
	namesIn(davSpace, "resourcetype", "getcontentlength", "getlastmodified", "getetag", "getcontenttype", "creationdate",
		"displayname", "executable", "getcontentlanguage", "iscollection", "quota-available-bytes", "quota-used-bytes"),
	namesIn("LCGDM:", "mode", "sumtype", "sumvalue"),
	namesIn("http://apache.org/dav/props/", "executable"),
	namesIn("http://www.dcache.org/2013/webdav", "Checksums"),
	namesIn("http://srm.lbl.gov/StorageResourceManager", "AccessLatency", "FileLocality", "RetentionPolicy"),
)

func namesIn(space string, locals ...string) (names []xml.Name) {
	for _, local := range locals {
		names = append(names, xml.Name{Space: space, Local: local})
	}
	return names
}

// A question is what a PROPFIND asks.
type question struct {
	names     []xml.Name // the readable ones that were named; nil for all
	onlyNames bool
	bytes     int64 // of its body
}

func (r *request) readPropfind(in *http.Request) error {
	depth, err := r.choice("Depth", "infinity", "0", "1")
	if err != nil {
		return err
	}
	if depth == "infinity" {
		return withStatus{
			refusal.HeaderNotAllowed.Errorf("PROPFIND through the gateway takes a Depth header of 0 or 1"), http.StatusForbidden,
		}
	}
	r.shallow = depth == "0"
	body, err := io.ReadAll(io.LimitReader(in.Body, int64(propfindLimits.Bytes)+1))
	if err == nil {
		r.question, err = readQuestion(body)
	}
	return err
}

func readQuestion(body []byte) (question, error) {
	q := question{bytes: int64(len(body))}
	if len(body) == 0 {
		return q, nil
	}
	root, err := xmltree.Parse(body, propfindLimits)
	switch {
	case errors.Is(err, xmltree.ErrLimit):
		return q, refusal.RequestTooLarge.Errorf("the body of the PROPFIND: %v; ask for fewer properties", err)
	case err != nil:
		return q, refusal.MalformedXML.Errorf("the body of the PROPFIND: %v", err)
	case !xmltree.Is(root, dav("propfind")):
		return q, refusal.InvalidValue.Errorf("the body of a PROPFIND is a propfind element in the namespace DAV:, or empty")
	}
	q.onlyNames = xmltree.Child(root, dav("propname")) != nil
	if prop := xmltree.Child(root, dav("prop")); prop != nil {
		q.names = slices.DeleteFunc(slices.Clone(readable), func(name xml.Name) bool { return xmltree.Child(prop, name) == nil })
	}
	return q, nil
}

func (t *transfer) propfind() (reply, error) {
	r := t.request
	t.bytes.Add(r.question.bytes)
	if reader, ok := t.storage.(backend.PropertyReader); ok {
		reader.AskFor(r.question.names)
	}
	self, err := t.stat(t.ctx, r.at.path)
	if err != nil {
		return reply{}, err
	}
	self.Name = ""
	header := http.Header{"Content-Type": {"application/xml; charset=utf-8"}}
	return reply{status: http.StatusMultiStatus, header: header, stream: t.listing(
		xml.Header+`<D:multistatus xmlns:D="DAV:">`+"\n"+r.question.answer(self, t.address(self).String()),
		self.IsDir && !r.shallow,
		// The address is a whole URL, since davix undoes escapes only in those.
		func(e *backend.Entry) string { return r.question.answer(e, t.address(e).String()) },
		"</D:multistatus>\n",
	)}, nil
}

// answer returns an entry as one response of a multistatus. One that cannot be served has its properties like any
// other, since clients pass over a response with a failed status; they fail when they ask for it.
func (q question) answer(e *backend.Entry, href string) string {
	names := q.names
	if names == nil {
		names = readable
	}
	var out, missing strings.Builder
	out.WriteString("<D:response><D:href>" + escapeXML(href) + "</D:href><D:propstat><D:prop>")
	for _, name := range names {
		switch value, has := property(e, name); {
		case has && !q.onlyNames:
			writeProperty(&out, name, value)
		case has:
			writeProperty(&out, name, "")
		case q.names != nil:
			writeProperty(&missing, name, "")
		}
	}
	out.WriteString("</D:prop><D:status>HTTP/1.1 200 OK</D:status></D:propstat>")
	if missing.Len() > 0 {
		out.WriteString("<D:propstat><D:prop>" + missing.String() + "</D:prop><D:status>HTTP/1.1 404 Not Found</D:status></D:propstat>")
	}
	if e.Problem != nil {
		out.WriteString("<D:responsedescription>" + escapeXML(failed(e.Problem).text) + "</D:responsedescription>")
	}
	out.WriteString("</D:response>\n")
	return out.String()
}

// property returns the content of a property as XML.
func property(e *backend.Entry, name xml.Name) (value string, has bool) {
	switch name {
	case dav("resourcetype"):
		if e.IsDir {
			return "<D:collection/>", true
		}
		return "", true
	case dav("getcontentlength"):
		return strconv.FormatInt(e.Size, 10), e.Size >= 0
	case dav("getlastmodified"):
		return modified(e).Format(http.TimeFormat), !e.Modified.IsZero()
	case dav("getetag"):
		return escapeXML(entityTag(e)), e.ETag != ""
	}
	text, has := e.Properties[name]
	return escapeXML(text), has
}

// writeProperty writes a readable property, whose name needs no escaping, where the prefix D is bound to DAV:.
func writeProperty(out *strings.Builder, name xml.Name, content string) {
	tag, declaration := "D:"+name.Local, ""
	if name.Space != davSpace {
		tag, declaration = "P:"+name.Local, ` xmlns:P="`+name.Space+`"`
	}
	if content == "" {
		fmt.Fprintf(out, "<%s%s/>", tag, declaration)
		return
	}
	fmt.Fprintf(out, "<%s%s>%s</%[1]s>", tag, declaration, content)
}

func escapeXML(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder does not fail
	return out.String()
}
