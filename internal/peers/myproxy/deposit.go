package myproxy

import (
	"net"
	"regexp"
	"strconv"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Deposit is a credential that a user is to store for a trusted retriever.
type Deposit struct {
	Server                   egress.HostPort
	Username, CredentialName string
	Retriever                gsi.DN
	Lifetime                 time.Duration // zero for as long as her certificate lasts
	ProxyLifetime            time.Duration // of each proxy that is retrieved
}

// patternSyntax matches what has a meaning in MyProxy's patterns, and loses it after a backslash.
var patternSyntax = regexp.MustCompile(`[][(){}+^$|]`)

// Command returns the words of the myproxy-init command that stores it.
func (d Deposit) Command() []string {
	hours := func(t time.Duration) string { return strconv.Itoa(int((t + time.Hour - 1) / time.Hour)) }
	host, port, _ := net.SplitHostPort(d.Server.String()) // fails only for the zero value
	words := []string{"myproxy-init", "-s", host, "-p", port, "-l", d.Username}
	if d.CredentialName != "" {
		words = append(words, "-k", d.CredentialName)
	}
	return append(words, "-c", hours(d.Lifetime), "-t", hours(d.ProxyLifetime), "-n", "-x", "-Z",
		patternSyntax.ReplaceAllString(d.Retriever.String(), `\$0`))
}
