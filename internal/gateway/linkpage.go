package gateway

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"html"
	"net/url"
	"path"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/gateway/backend"
)

const linkPageStyle = `
:root { color-scheme: light dark; font: 0.9375rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
body { margin: 0; padding: 2rem max(1rem, 50% - 24rem); background: light-dark(#fff, #111418); }
h1 { margin: 0; font-size: 1.5rem; }
p, span { color: light-dark(#59636f, #9da7b3); }
a { color: light-dark(#0f6e67, #5ccfc0); text-decoration: none; }
a:hover { text-decoration: underline; }
ul { padding: 0; }
ul:empty::before { content: "This directory is empty."; }
li { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 1rem; padding: 0.5rem 0; border-top: 1px solid #8884; }
`

// linkPagePolicy lets a link's listing use its one style, and start downloads. It still runs no script.
var linkPagePolicy = func() string {
	sum := sha256.Sum256([]byte(linkPageStyle))
	return "sandbox allow-downloads; default-src 'none'; frame-ancestors 'none'; style-src 'sha256-" +
		base64.StdEncoding.EncodeToString(sum[:]) + "'"
}()

// linkPage returns the head of a link's HTML listing, and the function that writes its lines. The page names nothing
// above the link. Its addresses are relative, so a copy that wget saves does not hold the key.
func (t *transfer) linkPage() (head string, line func(*backend.Entry) string) {
	at, link := t.request.at, t.request.pass.link
	names := append([]string{address.LinkName(*link)}, at.path.Names()[len(link.Resource.Segments()):]...)
	here := "./"
	if !at.slash {
		here += url.PathEscape(names[len(names)-1]) + "/"
	}
	head = fmt.Sprintf(`<!DOCTYPE html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>%s</title>
<style>%s</style>
<h1>%[1]s</h1>
<p>Shared with you through gridshare, until %[3]s at the latest. Its lender sees each download.</p>
<ul>`, html.EscapeString(printable(path.Join(names...))), linkPageStyle, access.Stamp(link.Ends))
	return head, func(e *backend.Entry) string {
		href, about := here+url.PathEscape(e.Name), strings.TrimSpace(note(e))
		if e.IsDir {
			href += "/"
		} else if about == "" && e.Size >= 0 {
			about = humanize.Bytes(uint64(e.Size))
		}
		return fmt.Sprintf("<li><a href=\"%s\">%s</a> <span>%s</span></li>\n",
			html.EscapeString(href), html.EscapeString(label(e)), html.EscapeString(about))
	}
}
