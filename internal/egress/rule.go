package egress

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

// A Rule allows calls to a host, or to every name beneath a domain, on a port or a range of ports.
// The zero value allows nothing.
type Rule struct {
	host        string // normalised as in a HostPort, without brackets
	subdomains  bool   // the names beneath host are meant, and not host itself
	first, last uint16
}

// ParseRule reads HOST:PORT. The host may be *.DOMAIN, and the port may be FIRST-LAST.
func ParseRule(text string) (Rule, error) {
	rest, subdomains := strings.CutPrefix(strings.TrimSpace(text), "*.")
	colon := strings.LastIndexByte(rest, ':')
	host, ports := rest[:colon+1], rest[colon+1:]
	from, to, isRange := strings.Cut(ports, "-")
	if !isRange {
		to = from
	}
	first, badFirst := ParseHostPort(host + from)
	last, badLast := ParseHostPort(host + to)
	switch {
	case badFirst != nil || badLast != nil:
		return Rule{}, fmt.Errorf("address %.100q: want HOST:PORT with no scheme or path, "+
			"such as se.example.org:443 or *.pools.example.org:20000-25000", text)
	case first.port() > last.port():
		return Rule{}, fmt.Errorf("address %.100q: want the lower port first", text)
	case subdomains && isNumeric(first.Host()):
		return Rule{}, fmt.Errorf("address %.100q: want a domain name after *., not a part of an IP address", text)
	}
	return Rule{host: first.Host(), subdomains: subdomains, first: first.port(), last: last.port()}, nil
}

// isNumeric reports whether a host is an IP address, or the end of one. No top-level domain begins with a digit.
func isNumeric(host string) bool {
	label := host[strings.LastIndexByte(host, '.')+1:]
	return strings.Contains(host, ":") || ('0' <= label[0] && label[0] <= '9')
}

// Only returns the rules that allow exactly the given addresses.
func Only(addresses ...HostPort) []Rule {
	rules := make([]Rule, len(addresses))
	for i, address := range addresses {
		rules[i] = Rule{host: address.Host(), first: address.port(), last: address.port()}
	}
	return rules
}

func (r Rule) allows(address HostPort) bool {
	if port := address.port(); address.IsZero() || port < r.first || port > r.last {
		return false
	}
	if r.subdomains {
		return strings.HasSuffix(address.Host(), "."+r.host)
	}
	return address.Host() == r.host
}

// String returns the text that ParseRule reads as r.
func (r Rule) String() string {
	host, ports := r.host, strconv.Itoa(int(r.first))
	if r.subdomains {
		host = "*." + host
	}
	if r.last != r.first {
		ports += "-" + strconv.Itoa(int(r.last))
	}
	return net.JoinHostPort(host, ports)
}

// MarshalText returns the text of String.
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText is ParseRule.
func (r *Rule) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRule(string(text))
	return err
}
