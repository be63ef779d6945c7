package client

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/pkg/stubs"
)

const servicesPath = "/wsrf/services/"

// A container is the URL that all services of one server share, up to servicesPath.
type container string

func (c container) endpoint(service *stubs.PortType) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(string(c) + servicesPath + service.Service)}
}

// parseServer also takes HOST:PORT alone, and the URL of any of the server's services.
func parseServer(text string) (container, error) {
	address := strings.TrimSpace(text)
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	u, ok := parseHTTPS(address)
	if !ok || u.User != nil {
		return "", fmt.Errorf("server %.200q: want https://HOST:PORT", text)
	}
	prefix, _, _ := strings.Cut(u.EscapedPath()+"/", servicesPath)
	return container(origin(u) + strings.TrimRight(prefix, "/")), nil
}

// parseGroupAddress returns a group's URL in its canonical form, and the container that the group lives in.
func parseGroupAddress(text stubs.URI) (stubs.URI, container, error) {
	groupsPath := servicesPath + stubs.PortTypeDynamicGroup.Service + "/"
	if u, ok := parseHTTPS(strings.TrimSpace(string(text))); ok && u.User == nil {
		prefix, id, _ := strings.Cut(strings.TrimRight(u.EscapedPath(), "/"), groupsPath)
		if id != "" && !strings.Contains(id, "/") {
			at := origin(u) + prefix
			return stubs.URI(at + groupsPath + id), container(at), nil
		}
	}
	return "", "", fmt.Errorf("%.200q is not the URL of a group, which has the form https://HOST:PORT%sID", text, groupsPath)
}

func parseHTTPS(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Scheme == "https" && u.Hostname() != ""
}

func origin(u *url.URL) string { return (&url.URL{Scheme: u.Scheme, Host: u.Host}).String() }
