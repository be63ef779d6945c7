// Package egress confines the server's outbound calls to the hosts that the
// administrator listed, since users choose the addresses of notifications,
// renewals and shared resources.
package egress

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/pkg/resource"
)

// ErrNotAllowed is wrapped by every refusal to call out.
var ErrNotAllowed = errors.New("this server may not call")

// HostPort is a TCP address, normalised as in a resource URL and comparable
// with ==. Names are not resolved: a name and its IP address are different
// hosts. The zero value is never allowed.
type HostPort struct{ address string }

// ParseHostPort reads HOST:PORT, with an IPv6 address in brackets.
func ParseHostPort(text string) (HostPort, error) {
	u, err := resource.Parse("tcp://" + strings.TrimSpace(text))
	if err == nil {
		_, _, err = net.SplitHostPort(u.HostPort())
	}
	if err != nil || strings.Contains(text, "/") {
		return HostPort{}, fmt.Errorf("address %.100q: want HOST:PORT, such as se.example.org:443, with no scheme, path or wildcard", text)
	}
	return HostPort{u.HostPort()}, nil
}

// String returns HOST:PORT, ready for dialling.
func (h HostPort) String() string { return h.address }

// Host returns the name or IP address, without brackets.
func (h HostPort) Host() string {
	host, _, _ := net.SplitHostPort(h.address) // fails only for the zero value
	return host
}

func (h HostPort) port() uint16 {
	port, _ := strconv.ParseUint(h.address[strings.LastIndexByte(h.address, ':')+1:], 10, 16) // 0 for the zero value
	return uint16(port)
}

// IsZero reports whether h names no address.
func (h HostPort) IsZero() bool { return h == HostPort{} }

// MarshalText returns the text of String.
func (h HostPort) MarshalText() ([]byte, error) { return []byte(h.address), nil }

// UnmarshalText is ParseHostPort.
func (h *HostPort) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHostPort(string(text))
	return err
}

// AllowList is where the server may call. The zero value allows nothing.
type AllowList struct{ rules []Rule }

// NewAllowList allows what any of the rules does.
func NewAllowList(rules ...Rule) AllowList { return AllowList{slices.Clone(rules)} }

// Check returns nil if the address is listed, and otherwise says how to list it.
func (l AllowList) Check(address HostPort) error {
	if !slices.ContainsFunc(l.rules, func(r Rule) bool { return r.allows(address) }) {
		return fmt.Errorf("%w %s: its administrator can allow that with --allow-host %[2]s", ErrNotAllowed, address)
	}
	return nil
}

// CheckURL returns nil for an https URL whose host and port are listed.
func (l AllowList) CheckURL(u *url.URL) error {
	if u.Scheme != "https" {
		return errNotHTTPS
	}
	port := u.Port()
	if port == "" {
		port = "443"
	}
	_, err := l.allowedAddress(net.JoinHostPort(u.Hostname(), port))
	return err
}

var errNotHTTPS = fmt.Errorf("%w an address without TLS: use an https:// URL", ErrNotAllowed)

// allowedAddress returns the listed address that text spells.
func (l AllowList) allowedAddress(text string) (HostPort, error) {
	address, err := ParseHostPort(text)
	if err != nil {
		return HostPort{}, fmt.Errorf("%w the %w", ErrNotAllowed, err)
	}
	return address, l.Check(address)
}
