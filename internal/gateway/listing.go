package gateway

import (
	"bufio"
	"encoding/xml"
	"fmt"
	"html"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/refusal"
)

// mayBeDirectory reports whether an answer to GET is one that storage gives for a directory: a refusal of the method, or
// a page, which XRootD sends without a type. Such pages link to paths outside the share, and may hold tokens.
func mayBeDirectory(response *http.Response, body *bufio.Reader) bool {
	if !succeeded(response) {
		return response.StatusCode == http.StatusMethodNotAllowed
	}
	if strings.HasSuffix(response.Request.URL.Path, "/") {
		return true
	}
	contentType := response.Header.Get("Content-Type")
	if contentType == "" {
		const enough = 64
		start, _ := body.Peek(enough) // a failed body fails the next read too
		contentType = http.DetectContentType(start)
	}
	mediaType, _, _ := mime.ParseMediaType(contentType) // empty when there is no sense in it
	return mediaType == "" || strings.Contains(mediaType, "html") || strings.HasSuffix(mediaType, "/xml")
}

// list answers the GET of a directory with its members: one to a line, or as links for a browser.
func (t *transfer) list() (reply, error) {
	response, err := t.storage.propfind(t.ctx, t.request.at, "1")
	if err != nil {
		return reply{}, err
	}
	if response.StatusCode != http.StatusMultiStatus {
		discard(response)
		return reply{}, refusal.BadStorageAnswer.Errorf("the storage answered %s when asked to list %s", statusText(response), t.request.at)
	}
	contentType, head, tail := "text/plain", "", ""
	if t.request.wantsHTML {
		title := html.EscapeString(t.request.at.String())
		contentType, tail = "text/html", "</ul>\n"
		head = fmt.Sprintf("<!DOCTYPE html>\n<title>%s</title>\n<h1>%[1]s</h1>\n<ul>\n", title)
	}
	header := http.Header{"Content-Type": {contentType + "; charset=utf-8"}, "Vary": {"Accept"}}
	return t.rewrite(response, reply{status: http.StatusOK, header: header}, head, tail, func(e *entry, address string) string {
		if len(e.names) != 1 {
			return ""
		}
		name := e.names[0]
		if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsGraphic(r) || r == unicode.ReplacementChar }) {
			name = strconv.Quote(name)
		}
		if e.isDirectory() {
			name, address = name+"/", strings.TrimSuffix(address, "/")+"/"
		}
		if t.request.wantsHTML {
			return fmt.Sprintf("<li><a href=\"%s\">%s</a></li>\n", html.EscapeString(address), html.EscapeString(name))
		}
		return name + "\n"
	})
}

// relayMultistatus passes a multistatus on with the gateway's addresses, and the readable properties alone.
func (t *transfer) relayMultistatus(response *http.Response) (reply, error) {
	answer := reply{status: http.StatusMultiStatus, header: http.Header{"Content-Type": {"application/xml; charset=utf-8"}}}
	return t.rewrite(response, answer, xml.Header+`<D:multistatus xmlns:D="DAV:">`+"\n", "</D:multistatus>\n", entryXML)
}

func entryXML(e *entry, address string) string {
	var out strings.Builder
	out.WriteString("<D:response><D:href>" + escapeXML(address) + "</D:href>" + e.Status.xml())
	for _, propstat := range e.Propstats {
		out.WriteString("<D:propstat><D:prop>")
		for _, p := range propstat.Prop.Values {
			switch {
			case p.XMLName == dav("resourcetype") && p.Collection != nil:
				out.WriteString(propertyXML(p.XMLName, "<D:collection/>"))
			case readable(p.XMLName):
				out.WriteString(propertyXML(p.XMLName, escapeXML(strings.TrimSpace(p.Text))))
			}
		}
		out.WriteString("</D:prop>" + propstat.Status.xml() + "</D:propstat>")
	}
	return out.String() + "</D:response>\n"
}

func (s status) xml() string {
	if s == 0 {
		return ""
	}
	return fmt.Sprintf("<D:status>HTTP/1.1 %d %s</D:status>", s, http.StatusText(int(s)))
}

func escapeXML(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder does not fail
	return out.String()
}

// rewrite gives a reply a body that streams from a multistatus: head, each entry as format has it, and tail.
func (t *transfer) rewrite(response *http.Response, answer reply, head, tail string, format func(e *entry, address string) string) (reply, error) {
	r := t.request
	roots, addresses := []*url.URL{response.Request.URL}, []*url.URL{t.gateway.Base.Gateway(r.group, r.at.URL)}
	if !r.destination.IsZero() {
		roots, addresses = append(roots, r.destination.url()), append(addresses, t.gateway.Base.Gateway(r.group, r.destination.URL))
	}
	entries, err := readMultistatus(response.Body, roots...)
	if err != nil {
		discard(response)
		return reply{}, err
	}
	answer.stream = func(w io.Writer) error {
		defer discard(response)
		out := bufio.NewWriterSize(w, bufferSize) // it keeps its first error
		_, _ = out.WriteString(head)
		err := entries.each(func(e *entry) error {
			// The address is a whole URL, since davix undoes escapes only in those.
			address := *addresses[e.root]
			address.Path = strings.Join(append([]string{address.Path}, e.names...), "/")
			if e.slash {
				address.Path += "/"
			}
			_, err := out.WriteString(format(e, address.String()))
			return err
		})
		if err != nil {
			return err
		}
		_, _ = out.WriteString(tail)
		return out.Flush()
	}
	return answer, nil
}
