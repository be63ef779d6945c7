package myproxy

import (
	"crypto"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	defaultPort = 7512
	maxHostName = 253
	// maxName leaves room for a DN, which myproxy-init -d uses as the username.
	maxName = 1024
	// maxLifetime is the most that the server's 32-bit count of seconds holds.
	maxLifetime = math.MaxInt32 * time.Second
)

var (
	hostName = regexp.MustCompile(`^[a-z0-9_][a-z0-9_.-]*$`)
	// The server looks for its keys anywhere in a message, not just at the start of a line.
	// All have six or more capitals; the attribute names of a DN have fewer.
	protocolKey = regexp.MustCompile(`[A-Z_]{6,}=`)
)

// Address is the host and port of a server. The zero value means none.
type Address struct {
	host string
	port uint16
}

// ParseAddress reads HOST or HOST:PORT. The port defaults to MyProxy's, 7512.
func ParseAddress(text string) (Address, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port, err = net.SplitHostPort(text + ":" + strconv.Itoa(defaultPort))
	}
	host = strings.ToLower(host)
	ip, ipErr := netip.ParseAddr(host)
	number, portErr := strconv.ParseUint(port, 10, 16)
	validHost := len(host) <= maxHostName && hostName.MatchString(host) || ipErr == nil && ip.Zone() == ""
	if err != nil || !validHost || portErr != nil || number == 0 {
		return Address{}, fmt.Errorf("MyProxy server %q: want HOST or HOST:PORT, such as myproxy.example.org:7512", text)
	}
	return Address{host, uint16(number)}, nil
}

// String returns HOST:PORT.
func (a Address) String() string { return net.JoinHostPort(a.host, strconv.Itoa(int(a.port))) }

// Request names a stored credential and describes the proxy wanted from it.
type Request struct {
	Server         Address
	Username       string
	CredentialName string        // as given to myproxy-init -k; empty for the default credential
	Lifetime       time.Duration // the server may grant less
	Key            crypto.Signer // the key of the new proxy; only its public half is sent
	// Current is the proxy being renewed, which an authorized renewer must prove that it holds.
	// If it is limited, so is the new one. A trusted retriever may leave it nil.
	Current *gsi.Credential
}

// CheckNames reports whether a username and an optional credential name can be sent to a server.
// Retrieve applies it too; it is exported so that a bad name is refused when the user gives it.
func CheckNames(username, credentialName string) error {
	if username == "" {
		return errors.New("MyProxy username is empty: give the one used with myproxy-init -l")
	}
	if err := checkValue("username", username); err != nil {
		return err
	}
	return checkValue("credential name", credentialName)
}

func checkValue(what, value string) error {
	switch {
	case len(value) > maxName:
		return fmt.Errorf("MyProxy %s is longer than %d bytes", what, maxName)
	case !utf8.ValidString(value) || strings.ContainsFunc(value, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("MyProxy %s %q holds a character that is not printable", what, value)
	case protocolKey.MatchString(value):
		return fmt.Errorf("MyProxy %s %q holds %q, which the server could take for part of the protocol: store the credential under another name",
			what, value, protocolKey.FindString(value))
	}
	return nil
}

func (r Request) validate() error {
	switch {
	case r.Server == Address{}:
		return errors.New("no MyProxy server is named")
	case r.Key == nil:
		return errors.New("MyProxy request has no key for the new proxy")
	case r.Lifetime < time.Second || r.Lifetime > maxLifetime:
		// To the server, zero seconds means as long as possible.
		return fmt.Errorf("MyProxy lifetime %s: want between 1s and %s", r.Lifetime, maxLifetime)
	}
	return CheckNames(r.Username, r.CredentialName)
}

// message encodes a validated request as a GET command.
func (r Request) message() []byte {
	text := fmt.Appendf(nil, "VERSION=%s\nCOMMAND=0\nUSERNAME=%s\nPASSPHRASE=\nLIFETIME=%d\n", version, r.Username, r.Lifetime/time.Second)
	if r.CredentialName != "" {
		text = fmt.Appendf(text, "CRED_NAME=%s\n", r.CredentialName)
	}
	return append(text, 0)
}
