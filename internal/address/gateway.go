package address

import (
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/resource"
)

// GatewayPath is where the gateway is. After it, GROUP-ID/HOST:PORT/PATH stands for https://HOST:PORT/PATH, and
// GROUP-ID/gsiftp:HOST:PORT/PATH for gsiftp://HOST:PORT/PATH.
const GatewayPath = "/gateway/"

// Gateway returns the address at which a group's members reach a resource.
func (b Base) Gateway(group access.GroupID, what resource.URL) *url.URL {
	server := what.HostPort()
	if what.Scheme() != "https" {
		server = what.Scheme() + ":" + server
	}
	return b.URL(GatewayPath + strings.Join(append([]string{string(group), server}, what.Segments()...), "/"))
}

// ParseGatewayServer returns the root of the server that an address names after its group, escaped as it came.
func ParseGatewayServer(escaped string) (root resource.URL, valid bool) {
	text, _ := url.PathUnescape(escaped) // empty, and so not valid, on an error
	scheme := "https"
	if rest, found := strings.CutPrefix(text, "gsiftp:"); found && strings.Contains(rest, ":") {
		scheme, text = "gsiftp", rest
	}
	server, err := egress.ParseHostPort(text)
	if err == nil {
		root, err = resource.Parse(scheme + "://" + server.String())
	}
	return root, err == nil
}
