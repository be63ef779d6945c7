package container

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/console"
	"github.com/gridshare/gridshare/internal/gateway"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/internal/services"
	"github.com/gridshare/gridshare/internal/store"
)

func (c *Config) checkConsole() error {
	origin, err := parseConsoleURL(c.ConsoleURL)
	host, _, _ := net.SplitHostPort(c.Console)
	switch plain := origin != nil && origin.Scheme == "http"; {
	case c.Console == "" && c.ConsoleURL+c.ConsoleCert+c.ConsoleKey != "":
		return errors.New("console: console_url, console_cert and console_key need an address to listen at, as in --console :8444")
	case (c.ConsoleCert == "") != (c.ConsoleKey == ""):
		return errors.New("console_cert and console_key: give both, or neither")
	case plain && (!namesLoopback(host) || !namesLoopback(origin.Hostname())):
		return errors.New("console_url: plain HTTP needs both it and console on loopback, " +
			"as in --console 127.0.0.1:8444 --console-url http://localhost; otherwise use https")
	case plain && c.ConsoleCert != "":
		return errors.New("console_cert: it is of no use with a plain HTTP console_url; drop one of them")
	}
	return err
}

func (c *Container) wireConsole(ctx context.Context, soap *services.Config, files *gateway.Gateway) (err error) {
	config := c.config
	if config.Console == "" {
		return nil
	}
	health := console.Health{Credentials: c.ownCredentials, CRL: config.CRL, Sites: c.sites}
	health.TryWrite = func(ctx context.Context) error { return c.db.Update(ctx, (*store.Tx).TryWriting) }
	credential := c.host
	if config.ConsoleCert != "" {
		if credential, err = c.openCredential("console", config.ConsoleCert, config.ConsoleKey); err != nil {
			return fmt.Errorf("the console's credential (--console-cert, --console-key): %w", err)
		}
	}
	l, origin, err := c.listenForBrowsers(ctx, credential)
	if err != nil {
		return err
	}
	if soap.Mail != nil {
		soap.Mail.Console = origin
	}
	var browsing *console.Gateway
	if config.hasGuests() {
		browsing = &console.Gateway{Base: c.GuestBase(), Browse: files.Browse}
	}
	web := console.New(console.Config{
		Origin: origin, Groups: soap.Groups, Auth: soap.Auth, Throttle: soap.Throttle, Health: health, Now: c.now, Log: c.log,
		Mail: soap.Mail, Gateway: browsing,
	})
	l.handler, soap.ConsoleLink, soap.InvitationLink = web.Serve, web.NewLink, web.InvitationLink
	c.log.Info("serving the console", "url", origin.String(), "listen", l.socket.Addr().String())
	return nil
}

// listenForBrowsers binds the console's address, and returns its origin too.
func (c *Container) listenForBrowsers(ctx context.Context, credential *hostcert.Files) (*listener, *url.URL, error) {
	origin, err := parseConsoleURL(c.config.ConsoleURL)
	if err != nil {
		return nil, nil, err
	}
	tlsConfig := c.browserTLS(credential)
	plain := origin != nil && origin.Scheme == "http"
	if plain {
		tlsConfig = nil
	}
	l, err := c.listen(ctx, c.config.Console, tlsConfig)
	if err != nil {
		return nil, nil, fmt.Errorf("console: %w", err)
	}
	switch {
	case origin == nil:
		base, err := defaultBase(c.config.Console, l.socket.Addr(), credential.Get().Chain[0])
		if err != nil {
			return nil, nil, errors.New("console_url: the console's certificate names no one host, so set it, as in --console-url https://HOST:PORT")
		}
		origin = base.URL("")
	case plain && origin.Port() == "":
		origin.Host = net.JoinHostPort(origin.Hostname(), strconv.Itoa(l.socket.Addr().(*net.TCPAddr).Port))
	}
	if c.base.Names(origin.String(), "") || c.GuestBase().Names(origin.String(), "") {
		return nil, nil, errors.New(
			"console_url: the gateway serves users' files at public_url and guest_url, so the console needs another host or port")
	}
	return l, origin, nil
}

// parseConsoleURL returns nil for no text.
func parseConsoleURL(text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" || u.User != nil ||
		strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf("console_url: %q: want https://HOST:PORT, with no path", text)
	}
	return &url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host)}, nil
}

func namesLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || (err == nil && ip.IsLoopback())
}
