package webproxy

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

var defaultPorts = map[string]string{"http": "80", "https": "443", "socks5": "1080", "socks5h": "1080"}

// A setting is what the environment says of a proxy.
type setting struct {
	variable   string   // the name that was read; empty if there is no proxy
	proxy      *url.URL // always with a port; nil if the variable cannot be understood
	exceptions []string // from NO_PROXY
}

// readSetting prefers the lower-case names, as curl does.
func readSetting(getenv func(string) string) setting {
	for _, variable := range []string{"https_proxy", "HTTPS_PROXY"} {
		if value := strings.TrimSpace(getenv(variable)); value != "" {
			exceptions := strings.ToLower(cmp.Or(getenv("no_proxy"), getenv("NO_PROXY")))
			return setting{variable, parseProxy(value), strings.Fields(strings.ReplaceAll(exceptions, ",", " "))}
		}
	}
	return setting{}
}

// parseProxy takes all before the last @ for the user and the password. A URL parser would take part of a password
// that has an unescaped / or # for the host, which messages print.
func parseProxy(text string) *url.URL {
	scheme, rest, found := strings.Cut(text, "://")
	if !found {
		scheme, rest = "http", text
	}
	at := strings.LastIndexByte(rest, '@')
	proxy, err := url.Parse(scheme + "://" + rest[at+1:])
	if err != nil || proxy.Hostname() == "" || defaultPorts[proxy.Scheme] == "" || strings.Contains(scheme, ":") {
		return nil
	}
	proxy.Host = net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), defaultPorts[proxy.Scheme]))
	if at >= 0 {
		user, password, _ := strings.Cut(rest[:at], ":")
		proxy.User = url.UserPassword(unescape(user), unescape(password))
	}
	return proxy
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

// String names the proxy, without its user and password.
func (s setting) String() string {
	if s.proxy == nil {
		return "the proxy in " + s.variable
	}
	return fmt.Sprintf("the proxy in %s, %s", s.variable, s.proxy.Host)
}

// covers reports whether the proxy may be tried for a HOST:PORT.
func (s setting) covers(address string) bool {
	if s.variable == "" {
		return false
	}
	host, port, _ := net.SplitHostPort(strings.ToLower(address))
	if isLoopback(host) && (s.proxy == nil || !isLoopback(s.proxy.Hostname())) {
		return false // to a proxy on another machine, the name means that machine
	}
	return !slices.ContainsFunc(s.exceptions, func(exception string) bool { return matches(exception, host, port) })
}

func isLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

// matches takes *, a network, or an address or a domain with or without a port. A domain covers the names beneath it.
func matches(exception, host, port string) bool {
	ip, ipErr := netip.ParseAddr(host)
	if network, err := netip.ParsePrefix(exception); err == nil {
		return network.Contains(ip)
	}
	if name, onlyPort, err := net.SplitHostPort(exception); err == nil && onlyPort == port {
		exception = name
	}
	if excepted, err := netip.ParseAddr(strings.Trim(exception, "[]")); err == nil {
		return excepted == ip
	}
	domain := strings.Trim(exception, "*.")
	return exception == "*" || ipErr != nil && strings.HasSuffix("."+strings.TrimSuffix(host, "."), "."+domain)
}
