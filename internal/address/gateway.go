package address

import (
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/resource"
)

// GatewayPath is where the gateway is: GatewayPath + GROUP-ID/HOST:PORT/PATH stands for https://HOST:PORT/PATH.
const GatewayPath = "/gateway/"

// Gateway returns the address at which a group's members reach an https resource.
func (b Base) Gateway(group access.GroupID, what resource.URL) *url.URL {
	return b.URL(GatewayPath + strings.Join(append([]string{string(group), what.HostPort()}, what.Segments()...), "/"))
}
