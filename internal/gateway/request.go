package gateway

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/gateway/webdav"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
)

// The methods of WebDAV (RFC 4918) that the gateway serves.
const (
	methodPropfind = "PROPFIND"
	methodMkcol    = "MKCOL"
	methodMove     = "MOVE"
	methodCopy     = "COPY"
)

const allowedMethods = "OPTIONS, GET, HEAD, PROPFIND, PUT, MKCOL, DELETE, MOVE, COPY"

// A method says what a request may do and carry, and how it is served.
type method struct {
	serve                                    func(*transfer) (reply, error)
	writes, removes, hasBody, hasDestination bool
}

// methods lacks POST, with which macaroons and tokens are asked for, and all that sets properties, links or locks.
var methods = map[string]method{
	http.MethodOptions: {serve: (*transfer).options},
	http.MethodGet:     {serve: (*transfer).get},
	http.MethodHead:    {serve: (*transfer).get},
	methodPropfind:     {serve: (*transfer).propfind, hasBody: true},
	http.MethodPut:     {serve: (*transfer).put, writes: true, hasBody: true},
	methodMkcol:        {serve: (*transfer).mkcol, writes: true},
	http.MethodDelete:  {serve: (*transfer).delete, writes: true, removes: true},
	methodMove:         {serve: (*transfer).move, writes: true, removes: true, hasDestination: true},
	methodCopy:         {serve: (*transfer).copy, writes: true, hasDestination: true},
}

// A request is what a member asks for. None of her headers reaches the storage.
type request struct {
	method string
	group  access.GroupID
	at     place
	header http.Header
	base   address.Base // that it came to
	pass   *pass        // nil if it came with a credential

	shallow     bool                         // Depth is 0
	destination place                        // of a MOVE or COPY
	overwrite   bool                         // likewise
	question    question                     // of a PROPFIND
	checksums   map[backend.Algorithm][]byte // that an upload must have
}

func (r request) forDecision() groups.GatewayRequest {
	request := groups.GatewayRequest{
		Group: r.group, Method: r.method, Target: r.at.Target, Destination: r.destination.Target,
		Write: methods[r.method].writes, Removes: methods[r.method].removes,
	}
	if r.pass != nil {
		request.Link = r.pass.link
	}
	return request
}

// readRequest refuses what cannot be served safely, and returns with the refusal as much as it has read.
func readRequest(in *http.Request, base address.Base) (r request, err error) {
	r = request{method: in.Method, header: in.Header, base: base, pass: passOf(in)}
	r.group, r.at, err = parseTarget(in.RequestURI)
	if err := r.pass.checkMethod(in.Method); err != nil {
		return r, err
	}
	method, known := methods[in.Method]
	switch {
	case len(in.Header.Values(webdav.ForwardedHeader)) > 0:
		return r, refusal.GatewayChained.Errorf(
			"access that comes through a gateway cannot be shared on; ask its lender to share with your group")
	case !known:
		return r, refusal.MethodNotAllowed.Errorf("the gateway does not serve %.20s, only %s", in.Method, allowedMethods)
	case err != nil:
		return r, err
	case in.ContentLength != 0 && !method.hasBody:
		err = refusal.InvalidValue.Errorf("%s takes no body here; send it without one", in.Method)
		if in.Method == methodMkcol {
			err = withStatus{err, http.StatusUnsupportedMediaType}
		}
		return r, err
	}
	if err := method.checkHeaders(in.Header); err != nil {
		return r, err
	}
	switch {
	case method.hasDestination:
		err = r.readDestination(in, base)
	case in.Method == methodPropfind:
		err = r.readPropfind(in)
	case in.Method == http.MethodPut:
		r.checksums, err = readChecksums(in.Header)
	}
	return r, err
}

// checkHeaders refuses those that cannot be ignored without changing what the request means.
func (m method) checkHeaders(header http.Header) error {
	for name := range header {
		var why string
		switch {
		case name == "Source", name == "Credential", strings.HasPrefix(name, "Transferheader"),
			name == "Destination" && !m.hasDestination:
			why = "it makes no third-party copies; download and upload instead"
		case name == "If":
			why = "it knows no locks; use If-Match"
		case name == "Content-Range":
			why = "it uploads whole files only"
		case name == "Content-Encoding" && m.hasBody && !strings.EqualFold(strings.Join(header[name], ","), "identity"):
			return withStatus{
				refusal.HeaderNotAllowed.Errorf("the gateway refuses the header Content-Encoding: it stores bytes as they " +
					"come, and could not keep their encoding; send the file without it"),
				http.StatusUnsupportedMediaType,
			}
		default:
			continue
		}
		return refusal.HeaderNotAllowed.Errorf("the gateway refuses the header %.50s: %s", name, why)
	}
	return nil
}

// choice returns a header that may have one of a few values, of which the first is its default.
func (r *request) choice(name string, allowed ...string) (string, error) {
	given := strings.Join(r.header.Values(name), ",")
	if given == "" {
		return allowed[0], nil
	}
	if i := slices.IndexFunc(allowed, func(value string) bool { return strings.EqualFold(given, value) }); i >= 0 {
		return allowed[i], nil
	}
	return "", refusal.HeaderNotAllowed.Errorf("%s takes a %s header of %s", r.method, name, strings.Join(allowed, " or "))
}

func (r *request) readDestination(in *http.Request, base address.Base) error {
	overwrite, err := r.choice("Overwrite", "T", "F")
	if err != nil {
		return err
	}
	depth, err := r.choice("Depth", "infinity", "0")
	if err != nil {
		return err
	}
	r.overwrite, r.shallow = overwrite == "T", depth == "0"
	values := in.Header.Values("Destination")
	if len(values) != 1 {
		return refusal.InvalidValue.Errorf("%s needs one Destination header", r.method)
	}
	elsewhere := refusal.OutsideShare.Errorf(
		"the Destination must be an address at this gateway, within the same share; get it with: gridshare url URL")
	target := values[0]
	if !strings.HasPrefix(target, "/") {
		scheme, rest, _ := strings.Cut(target, "://")
		host, _, _ := strings.Cut(rest, "/")
		if origin := scheme + "://" + host; !sameOrigin(origin, base.String()) && !sameOrigin(origin, "https://"+in.Host) {
			return elsewhere
		}
		target = rest[len(host):]
	}
	group, to, err := parseTarget(target)
	switch {
	case group != r.group:
		return elsewhere
	case err != nil:
		return err
	case to.path.Covers(r.at.path) || r.at.path.Covers(to.path):
		return withStatus{
			refusal.InvalidValue.Errorf("the Destination is the source itself, or lies above or beneath it; name another"),
			http.StatusForbidden,
		}
	}
	r.destination = to
	return nil
}

func sameOrigin(a, b string) bool {
	first, err := resource.Parse(a)
	second, _ := resource.Parse(b) // zero on an error, which first is not
	return err == nil && first == second
}
