package gateway

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

// listing returns a body that streams: head, each member of the request's directory if they are wanted, and tail.
// A member that cannot be served comes with its Problem set.
func (t *transfer) listing(head string, members bool, format func(*backend.Entry) string, tail string) func(io.Writer) error {
	return func(w io.Writer) error {
		out := bufio.NewWriterSize(w, bufferSize) // it keeps its first error
		_, _ = out.WriteString(head)
		if directory := t.request.at.path; members {
			if err := t.storage.List(t.ctx, directory, func(e backend.Entry) error {
				e.Problem = t.checkMember(directory, e)
				_, err := out.WriteString(format(&e))
				return err
			}); err != nil {
				return err
			}
		}
		_, _ = out.WriteString(tail)
		return out.Flush()
	}
}

// address returns where the gateway serves a member of the request's directory or, for no name, the request's own path.
func (t *transfer) address(e *backend.Entry) *url.URL {
	at := t.request.at
	address := t.request.base.Gateway(t.request.group, at.Resource)
	if p := t.request.pass; p.isLink() {
		address = p.addressOf(t.request.base, at.path)
	} else if at.Rest != "" {
		address.Path += "/" + backend.Unescape(at.Rest)
	}
	if e.Name != "" {
		address.Path += "/" + e.Name
	}
	if e.IsDir {
		address.Path += "/"
	}
	return address
}

// sendDirectory answers GET with a directory's members: one to a line, or as links for a client that follows them.
func (t *transfer) sendDirectory() (reply, error) {
	r := t.request
	contentType, head, format, tail := "text/plain", "", textLine, ""
	// wget accepts anything, as curl does, but it finds files only in HTML.
	if strings.Contains(r.header.Get("Accept"), "text/html") || strings.HasPrefix(strings.ToLower(r.header.Get("User-Agent")), "wget") {
		title := html.EscapeString(printable(string(r.at.path)))
		contentType, format, tail = "text/html", t.htmlLine, "</ul>\n"
		head = fmt.Sprintf("<!DOCTYPE html>\n<title>%s</title>\n<h1>%[1]s</h1>\n<ul>\n", title)
		if r.pass.isLink() {
			head, format = t.linkPage()
		}
	}
	if r.pass != nil {
		r.pass.listing = true
	}
	header := http.Header{"Content-Type": {contentType + "; charset=utf-8"}, "Vary": {"Accept, User-Agent"}}
	if r.method == http.MethodHead {
		return reply{status: http.StatusOK, header: header}, nil
	}
	return reply{status: http.StatusOK, header: header, stream: t.listing(head, true, format, tail)}, nil
}

func textLine(e *backend.Entry) string { return label(e) + note(e) + "\n" }

func (t *transfer) htmlLine(e *backend.Entry) string {
	return fmt.Sprintf("<li><a href=\"%s\">%s</a>%s</li>\n",
		html.EscapeString(t.address(e).EscapedPath()), html.EscapeString(label(e)), html.EscapeString(note(e)))
}

func label(e *backend.Entry) string {
	if e.IsDir {
		return printable(e.Name) + "/"
	}
	return printable(e.Name)
}

func note(e *backend.Entry) string {
	if e.Problem == nil {
		return ""
	}
	return "\t(" + printable(failed(e.Problem).text) + ")"
}

// printable quotes text that a terminal would act on, or not show.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) || r == unicode.ReplacementChar }) {
		return strconv.Quote(text)
	}
	return text
}
