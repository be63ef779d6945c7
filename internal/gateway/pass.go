package gateway

import (
	"context"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A pass is a secret in a request's address that stands in for a credential: a link, or a ticket from the console.
type pass struct {
	link    *access.Link // nil for a ticket
	key     access.LinkKey
	ticket  auth.Ticket
	problem error  // why it opens nothing
	name    string // of the file that is asked for
	listing bool   // the reply is the gateway's own listing, and not a user's file
}

type (
	passKey struct{}
	baseKey struct{}
)

// passOf returns nil for a request with a credential of its own.
func passOf(r *http.Request) *pass {
	p, _ := r.Context().Value(passKey{}).(*pass)
	return p
}

// At marks a request as one that came to another address than Config.Base, which its reply then names.
func At(base address.Base, r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), baseKey{}, base))
}

func (g *Gateway) baseOf(r *http.Request) address.Base {
	if base, marked := r.Context().Value(baseKey{}).(address.Base); marked {
		return base
	}
	return g.Base
}

// HasPass reports whether a request's address is that of a link or a ticket, even with doubled slashes before it.
func HasPass(r *http.Request) bool {
	path := "/" + strings.TrimLeft(r.URL.Path, "/")
	return strings.HasPrefix(path, address.LinkPath) || strings.HasPrefix(path, address.TicketPath)
}

// OpenPass turns a request that HasPass into one for the ordinary path at the gateway, and reports whether its secret
// is known. Serve the result either way. Its address no longer holds the secret, so no later step can log, record or
// forward that.
func (g *Gateway) OpenPass(r *http.Request) (opened *http.Request, known bool) {
	path := r.RequestURI
	if !strings.HasPrefix(path, "/") {
		path = r.URL.EscapedPath()
	}
	path, _, _ = strings.Cut(path, "?") // mail and chat programs add a query of their own
	kind, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	secret, rest, _ := strings.Cut(rest, "/")

	p, target := &pass{}, ""
	if "/"+kind+"/" == address.TicketPath {
		p.ticket, p.problem = g.Auth.Ticket(r.Context(), auth.Secret(secret), g.Now())
		target = p.ticket.Target
	} else {
		target, p.problem = g.followLink(r.Context(), p, access.LinkKey(secret), rest)
	}
	if p.problem != nil {
		target = address.LinkPath
	}
	opened = r.WithContext(context.WithValue(r.Context(), passKey{}, p))
	opened.RequestURI, opened.URL = target, &url.URL{Path: backend.Unescape(target)}
	p.name = backend.Path(opened.URL.Path).Name()
	return opened, p.problem == nil
}

// followLink returns the path at the gateway for what comes after a link's key.
func (g *Gateway) followLink(ctx context.Context, p *pass, key access.LinkKey, rest string) (string, error) {
	link, err := g.Auth.Link(ctx, key)
	if err != nil {
		return "", err
	}
	name, beneath, slash := strings.Cut(rest, "/")
	// A client that joins two addresses wrongly would send the key on to the ledger and the storage.
	repeated := strings.Contains(backend.Unescape(rest), strings.TrimPrefix(string(key), string(link.ID)+"-"))
	if backend.Unescape(name) != address.LinkName(link) || repeated || (!link.Directory && beneath != "") {
		return "", access.NoSuchLink()
	}
	p.link, p.key = &link, key
	target := g.Base.Gateway(link.Group, link.Resource).EscapedPath()
	if slash {
		target += "/" + beneath
	}
	return target, nil
}

// holder says who holds a pass. That a link has ended is found when its request is decided.
func (g *Gateway) holder(ctx context.Context, r *http.Request, p *pass) (access.Caller, error) {
	from := auth.RemoteAddr(r.RemoteAddr)
	switch {
	case p.problem != nil:
		return access.Caller{}, p.problem
	case p.link != nil:
		return access.Caller{User: p.link.Holder, Certificate: p.link.Certificate, From: from}, nil
	}
	return g.Auth.TicketHolder(ctx, p.ticket, from, g.Now())
}

// isLink may be called on nil.
func (p *pass) isLink() bool { return p != nil && p.link != nil }

// account returns whose limits a request counts against, and the link that it came by, if any. All of a lender's links
// share one account, which is not her own.
func (p *pass) account(caller access.Caller) (gsi.DN, access.LinkID) {
	if !p.isLink() {
		return caller.User, ""
	}
	account, _ := gsi.ParseDN(p.link.Lender.String() + "/CN=links") // it is shorter than the link's Holder, which is valid
	return account, p.link.ID
}

func (p *pass) methods() []string {
	if p.isLink() {
		return []string{http.MethodOptions, http.MethodGet, http.MethodHead, methodPropfind}
	}
	return []string{http.MethodGet, http.MethodHead}
}

// checkMethod may be called on nil.
func (p *pass) checkMethod(method string) error {
	if p == nil || slices.Contains(p.methods(), method) {
		return nil
	}
	return refusal.MethodNotAllowed.Errorf("this address is read-only, and takes %s", strings.Join(p.methods(), ", "))
}

// checkPass refuses a pass for a file that has become a directory. It also refuses a link whose own URL leads out of
// its share, since a backend that is confined to that URL follows the symbolic links in it.
func (t *transfer) checkPass(ctx context.Context) error {
	p, path := t.request.pass, t.request.at.path
	directory := p.isLink() && p.link.Directory
	if p == nil || (directory && p.link.Resource == t.loan.Share) {
		return nil
	}
	if p.isLink() {
		path = backend.PathOf(p.link.Resource)
	}
	entry, err := t.gateway.Storage.statWithin(ctx, t.loan.Proxy, t.loan.Share, path)
	if err == nil && entry.IsDir && !directory {
		return refusal.OutsideShare.Errorf("this address is for one file, and that is a directory")
	}
	return err
}

// protect keeps a browser from showing a user's file under a secret address, where even a page without scripts, or a
// PDF, could lead the reader to a site that learns the address. The file is saved instead.
func (p *pass) protect(method string, status int, header http.Header) {
	header.Set("Cache-Control", "no-store")
	header.Set("X-Robots-Tag", "noindex")
	if header.Get("Allow") != "" {
		header.Set("Allow", strings.Join(p.methods(), ", "))
	}
	switch {
	case p.listing:
		header.Set("Content-Security-Policy", linkPagePolicy)
	case method != http.MethodOptions && (status == http.StatusOK || status == http.StatusPartialContent):
		header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": strings.ToValidUTF8(p.name, "_")}))
		if status == http.StatusOK || header.Get("Content-Range") != "" { // or else the type names the boundary of the parts
			header.Set("Content-Type", "application/octet-stream")
		}
	}
}

// toldToLinks are the refusals whose text a link's holder gets. Others may name the lender, her group or its policy.
var toldToLinks = []refusal.Code{
	refusal.UnknownLink, refusal.MethodNotAllowed, refusal.HeaderNotAllowed, refusal.InvalidValue, refusal.MalformedXML,
	refusal.RequestTooLarge, refusal.UnsafePath, refusal.OutsideShare, refusal.GatewayChained, refusal.RateLimited,
	refusal.TooManyTransfers, refusal.TransferStalled, refusal.Unavailable, refusal.InternalError,
}

// censor returns what the holder of a pass is told. It may be called on nil.
func (p *pass) censor(ended outcome) outcome {
	if p.isLink() && ended.refusal != nil && !slices.Contains(toldToLinks, ended.refusal.Code) {
		ended.text = "this link cannot serve that now; try again later, or tell whoever gave it to you, who can see the cause"
	}
	return ended
}

// addressOf returns where a link serves a path within it.
func (p *pass) addressOf(base address.Base, path backend.Path) *url.URL {
	at := base.Link(p.key, *p.link)
	names := path.Names()[len(p.link.Resource.Segments()):]
	at.Path = strings.Join(append([]string{strings.TrimSuffix(at.Path, "/")}, names...), "/")
	return at
}
