package store

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// URL is the location of a PostgreSQL database, as libpq spells it. It may hold a password, which no way of printing,
// logging or marshalling it shows.
type URL string

// Check says what is wrong with the URL, without quoting it.
func (u URL) Check() error {
	_, err := u.parse()
	return err
}

// HasPassword reports whether a password is written in the URL itself.
func (u URL) HasPassword() bool {
	parsed, err := url.Parse(string(u))
	if err != nil {
		return false
	}
	_, set := parsed.User.Password()
	return set || parsed.Query().Has("password")
}

// Exposed reports whether the connection crosses a network without checking who answers.
func (u URL) Exposed() bool {
	config, err := u.parse()
	if err != nil || strings.HasPrefix(config.Host, "/") || config.Host == "localhost" || net.ParseIP(config.Host).IsLoopback() {
		return false
	}
	return config.TLSConfig == nil || config.TLSConfig.InsecureSkipVerify
}

// String names the user, the first host and the database.
func (u URL) String() string {
	config, err := u.parse()
	switch {
	case u == "":
		return ""
	case err != nil:
		return "(an invalid database URL)"
	}
	shown := url.URL{Scheme: "postgres", User: url.User(config.User), Path: "/" + config.Database}
	if strings.HasPrefix(config.Host, "/") {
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

var errAmbiguousURL = errors.New("the URL is malformed; percent-encode any of @ / ? # & % and spaces in the user name and the password")

func (u URL) parse() (*pgx.ConnConfig, error) {
	scheme, rest, _ := strings.Cut(string(u), "://")
	if scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New("want postgres://USER:PASSWORD@HOST:PORT/NAME; for SQLite give --data instead")
	}
	// Where a password is not encoded, part of it is taken for a host, a name or a parameter, and errors quote those.
	if credentials, after, found := strings.Cut(rest, "@"); found && (strings.ContainsAny(credentials, "/?#") || strings.Contains(after, "@")) {
		return nil, errAmbiguousURL
	}
	parsed, err := url.Parse(string(u))
	if err != nil {
		return nil, errAmbiguousURL
	}
	for parameter := range strings.SplitSeq(parsed.RawQuery, "&") {
		if _, err := url.QueryUnescape(parameter); err != nil || parameter != "" && strings.Count(parameter, "=") != 1 {
			return nil, errAmbiguousURL
		}
	}
	config, err := pgx.ParseConfig(string(u))
	if err != nil {
		return nil, parseProblem(parsed)
	}
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "gridshare")
	return config, nil
}

// parseProblem asks the driver what is wrong with a URL, having taken out the secrets that its answer could quote.
func parseProblem(parsed *url.URL) error {
	query := parsed.Query()
	query.Del("password")
	query.Del("sslpassword")
	bare := url.URL{Scheme: parsed.Scheme, Host: parsed.Host, Path: cmp.Or(parsed.Path, "/"), RawQuery: query.Encode()}
	_, err := pgx.ParseConfig(bare.String())
	return cmp.Or(err, errAmbiguousURL)
}
