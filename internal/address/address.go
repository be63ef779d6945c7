// Package address lays out the container's URLs. They are public and appear in certificates, so they never change.
package address

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/resource"
)

// ServicesPath is where the SOAP services are: ServicesPath + NAME, or ServicesPath + NAME/ID for an instance.
const ServicesPath = "/wsrf/services/"

// Base is the address at which clients reach the container: https://HOST:PORT.
type Base struct{ host string }

// ParseBase reads https://HOST[:PORT].
func ParseBase(text string) (Base, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" ||
		u.RawQuery != "" || u.Fragment != "" {
		return Base{}, fmt.Errorf("%q: want https://HOST:PORT, with no path", text)
	}
	return Base{host: strings.ToLower(u.Host)}, nil
}

// UnmarshalText is ParseBase.
func (b *Base) UnmarshalText(text []byte) (err error) {
	*b, err = ParseBase(string(text))
	return err
}

// MarshalText returns the text of String.
func (b Base) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// IsZero reports whether b names no address.
func (b Base) IsZero() bool { return b.host == "" }

func (b Base) String() string {
	if b.IsZero() {
		return ""
	}
	return b.URL("").String()
}

// URL returns the address of a path.
func (b Base) URL(path string) *url.URL { return &url.URL{Scheme: "https", Host: b.host, Path: path} }

// Service returns the address of a service.
func (b Base) Service(name string) *url.URL { return b.URL(ServicesPath + name) }

// Instance returns the address of one of a service's resources.
func (b Base) Instance(service, id string) *url.URL {
	return b.URL(ServicesPath + service + "/" + id)
}

// Group returns the address of a group.
func (b Base) Group(id access.GroupID) *url.URL {
	return b.Instance("DynamicGroupService", string(id))
}

// Names reports whether an address, however it spells its host and default port, is that of a path here.
func (b Base) Names(address, path string) bool {
	given, err := resource.Parse(address)
	own, ownErr := resource.Parse(b.URL(path).String())
	return err == nil && ownErr == nil && given == own
}

// Split returns the service and the instance that a path names. The instance may be empty.
func Split(path string) (service, instance string, ok bool) {
	rest, ok := strings.CutPrefix(path, ServicesPath)
	service, instance, _ = strings.Cut(strings.TrimSuffix(rest, "/"), "/")
	return service, instance, ok
}
