package store

import (
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
)

// URL is the location of a PostgreSQL database, as libpq spells it. It may hold a password, which no way of printing,
// logging or marshalling it shows.
type URL string

// Check says what is wrong with the URL, without quoting it.
func (u URL) Check() error {
	_, err := u.hosts()
	return err
}

// HasPassword reports whether a password is written in the URL itself.
func (u URL) HasPassword() bool {
	written, _ := u.written() // a malformed one has no parameters
	return written["password"] != ""
}

// Exposed reports whether the connection to any host crosses a network without checking who answers.
func (u URL) Exposed() bool {
	hosts, _ := u.hosts() // an invalid URL has none
	return slices.ContainsFunc(hosts, postgresHost.exposed)
}

// String names the user, the first host and the database.
func (u URL) String() string {
	hosts, err := u.hosts()
	switch {
	case u == "":
		return ""
	case err != nil:
		return "(an invalid database URL)"
	}
	config := hosts[0]
	shown := url.URL{Scheme: "postgres", User: url.User(config.User), Path: "/" + config.Database}
	if isSocket(config.Host) {
		shown.RawQuery = url.Values{"host": {config.Host}, "port": {strconv.Itoa(int(config.Port))}}.Encode()
	} else {
		shown.Host = net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port)))
	}
	return shown.String()
}

// Format prints the same as String for every verb.
func (u URL) Format(f fmt.State, _ rune) { fmt.Fprint(f, u.String()) }

// MarshalText returns the same as String.
func (u URL) MarshalText() ([]byte, error) { return []byte(u.String()), nil }
