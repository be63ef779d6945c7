package gateway

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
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

// forwardedHeader marks every request that a gateway makes. No gateway serves one, since it would take it for the
// lender's own, and so let her borrowers use what she has only borrowed.
const forwardedHeader = "Gridshare-Forwarded"

const allowedMethods = "OPTIONS, GET, HEAD, PROPFIND, PUT, MKCOL, DELETE, MOVE, COPY"

// A method says what a request may do and carry. Its headers are forwarded, along with the conditions.
type method struct {
	writes, removes, hasBody, hasDestination bool
	headers                                  []string
}

var (
	conditionHeaders = []string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"}
	readHeaders      = []string{"Range", "If-Range", "Want-Digest", "Want-Repr-Digest", "Want-Content-Digest"}
	uploadHeaders    = []string{"Content-Type", "Content-Encoding", "Content-Md5", "Digest", "Repr-Digest", "Content-Digest",
		"Want-Digest", "Want-Repr-Digest"}

	// POST, with which macaroons and tokens are asked for, is not here. Nor is anything that sets properties, links or locks.
	methods = map[string]method{
		http.MethodOptions: {},
		http.MethodGet:     {headers: readHeaders},
		http.MethodHead:    {headers: readHeaders},
		methodPropfind:     {hasBody: true},
		http.MethodPut:     {writes: true, hasBody: true, headers: uploadHeaders},
		methodMkcol:        {writes: true},
		http.MethodDelete:  {writes: true, removes: true},
		methodMove:         {writes: true, removes: true, hasDestination: true},
		methodCopy:         {writes: true, hasDestination: true},
	}
)

// A request is all that the gateway keeps of what a borrower sent, but for the body of a PUT.
type request struct {
	method      string
	group       access.GroupID
	at          place
	destination place       // of a MOVE or COPY
	header      http.Header // to forward
	propfind    []byte      // the body to forward
	bodyBytes   int64       // of the PROPFIND as it came
	wantsHTML   bool
}

func (r request) forDecision() groups.GatewayRequest {
	return groups.GatewayRequest{
		Group: r.group, Method: r.method, Resource: r.at.URL, Destination: r.destination.URL,
		Write: methods[r.method].writes, Removes: methods[r.method].removes,
	}
}

// readRequest refuses what cannot be forwarded safely, and returns with the refusal as much as it has read.
func readRequest(in *http.Request, base address.Base) (r request, err error) {
	r = request{method: in.Method, wantsHTML: strings.Contains(in.Header.Get("Accept"), "text/html")}
	r.group, r.at, err = parseTarget(in.RequestURI)
	method, known := methods[in.Method]
	switch {
	case len(in.Header.Values(forwardedHeader)) > 0:
		return r, refusal.GatewayChained.Errorf("access that comes through a gateway cannot be shared on; ask its lender to share with your group")
	case !known:
		return r, refusal.MethodNotAllowed.Errorf("the gateway does not serve %.20s, only %s", in.Method, allowedMethods)
	case err != nil:
		return r, err
	case in.ContentLength != 0 && !method.hasBody:
		return r, refusal.InvalidValue.Errorf("%s takes no body here; send it without one", in.Method)
	}
	if r.header, err = method.forwarded(in.Header); err != nil {
		return r, err
	}
	switch {
	case method.hasDestination:
		err = r.readDestination(in, base)
	case in.Method == methodPropfind:
		err = r.readPropfind(in)
	}
	return r, err
}

// forwarded returns the headers that go on to the storage. It refuses those that cannot be dropped without changing
// what the request means.
func (m method) forwarded(in http.Header) (http.Header, error) {
	for name := range in {
		var why string
		switch {
		case name == "Source", name == "Credential", strings.HasPrefix(name, "Transferheader"), name == "Destination" && !m.hasDestination:
			why = "it makes no third-party copies; download and upload instead"
		case name == "If":
			why = "it knows no locks; use If-Match"
		case name == "Content-Range":
			why = "it uploads whole files only"
		default:
			continue
		}
		return nil, refusal.HeaderNotAllowed.Errorf("the gateway refuses the header %.50s: %s", name, why)
	}
	out := pick(in, conditionHeaders, m.headers)
	for name, values := range out {
		// XRootD can be set up to append any header to the path's parameters, as it is.
		if strings.ContainsAny(strings.Join(values, ""), "&?") {
			return nil, refusal.HeaderNotAllowed.Errorf("the header %s has an & or a ?, which storage may take for instructions; leave them out", name)
		}
	}
	return out, nil
}

// pick returns the listed headers. The names are in canonical form.
func pick(from http.Header, lists ...[]string) http.Header {
	picked := http.Header{}
	for _, names := range lists {
		for _, name := range names {
			if values, present := from[name]; present {
				picked[name] = values
			}
		}
	}
	return picked
}

// choose forwards a header that may have one of a few values. An empty one, last, makes it optional.
func (r *request) choose(in http.Header, name string, allowed ...string) error {
	given := strings.Join(in.Values(name), ",")
	for _, value := range allowed {
		if strings.EqualFold(given, value) {
			if value != "" {
				r.header.Set(name, value)
			}
			return nil
		}
	}
	return refusal.HeaderNotAllowed.Errorf("%s through the gateway takes a %s header of %s",
		r.method, name, strings.TrimSuffix(strings.Join(allowed, " or "), " or "))
}

func (r *request) readDestination(in *http.Request, base address.Base) error {
	if err := cmp.Or(r.choose(in.Header, "Overwrite", "T", "F", ""), r.choose(in.Header, "Depth", "0", "infinity", "")); err != nil {
		return err
	}
	values := in.Header.Values("Destination")
	if len(values) != 1 {
		return refusal.InvalidValue.Errorf("%s needs one Destination header", r.method)
	}
	elsewhere := refusal.OutsideShare.Errorf("the Destination must be an address at this gateway, within the same share; get it with: gridshare url URL")
	target := values[0]
	if !strings.HasPrefix(target, "/") {
		origin, path := splitOrigin(target)
		if !sameOrigin(origin, base.String()) && !sameOrigin(origin, "https://"+in.Host) {
			return elsewhere
		}
		target = path
	}
	group, to, err := parseTarget(target)
	switch {
	case group != r.group:
		return elsewhere
	case err != nil:
		return err
	case to.Covers(r.at.URL) || r.at.Covers(to.URL):
		return refusal.InvalidValue.Errorf("the Destination is the source itself, or lies above or beneath it; name another")
	}
	r.destination = to
	return nil
}

// splitOrigin splits scheme://authority/path before the path, without reading either part. A bare path has no origin.
func splitOrigin(text string) (origin, path string) {
	scheme, rest, absolute := strings.Cut(text, "://")
	if !absolute || strings.Contains(scheme, "/") {
		return "", text
	}
	authority, _, _ := strings.Cut(rest, "/")
	return scheme + "://" + authority, rest[len(authority):]
}

func sameOrigin(a, b string) bool {
	first, err := resource.Parse(a)
	second, _ := resource.Parse(b) // zero on an error, which first is not
	return err == nil && first == second
}
