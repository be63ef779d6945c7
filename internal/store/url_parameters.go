package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgservicefile"
)

// parameters are libpq's connection parameters, by name.
type parameters map[string]string

// environment names the variable behind each parameter that gridshare reads itself. The driver reads the others.
var environment = map[string]string{
	"host": "PGHOST", "hostaddr": "PGHOSTADDR", "port": "PGPORT", "password": "PGPASSWORD", "passfile": "PGPASSFILE",
	"service": "PGSERVICE", "servicefile": "PGSERVICEFILE", "target_session_attrs": "PGTARGETSESSIONATTRS",
	"sslmode": "PGSSLMODE", "requiressl": "PGREQUIRESSL", "sslcrl": "PGSSLCRL", "sslcrldir": "PGSSLCRLDIR",
	"sslrootcert": "PGSSLROOTCERT", "sslcert": "PGSSLCERT", "sslkey": "PGSSLKEY",
	"ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION", "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
	"gssencmode": "PGGSSENCMODE", "requirepeer": "PGREQUIREPEER",
}

var errAmbiguousURL = errors.New("the URL is malformed; percent-encode any of @ / ? & = % and spaces in the user name, " +
	"the password and the parameters")

// parameters returns what the URL says, then what its service says, then what the environment says, as libpq does.
func (u URL) parameters() (parameters, error) {
	written, err := u.written()
	if err != nil {
		return nil, err
	}
	all := parameters{}
	for name, variable := range environment {
		all[name] = os.Getenv(variable)
	}
	maps.Copy(all, written)
	if all["service"] != "" {
		if err := all.addService(); err != nil {
			return nil, fmt.Errorf("service: %w", err)
		}
		maps.Copy(all, written)
	}
	maps.DeleteFunc(all, func(_, value string) bool { return value == "" })
	return all, nil
}

// addService reads the user's service file, and then the system's.
func (p parameters) addService() error {
	files := []string{
		cmp.Or(p["servicefile"], inHome(".pg_service.conf")),
		filepath.Join(cmp.Or(os.Getenv("PGSYSCONFDIR"), "/etc/postgresql-common"), "pg_service.conf"),
	}
	for _, file := range files {
		services, err := pgservicefile.ReadServicefile(file)
		if errors.Is(err, os.ErrNotExist) {
			continue
		} else if _, unreadable := errors.AsType[*os.PathError](err); unreadable {
			return err
		} else if err != nil {
			return fmt.Errorf("%s is malformed", file) // the parser may quote a password
		}
		if service, err := services.GetService(p["service"]); err == nil {
			maps.Copy(p, service.Settings)
			p["servicefile"] = file
			return nil
		}
	}
	return fmt.Errorf("%q is in neither %s nor %s", p["service"], files[0], files[1])
}

func inHome(name string) string {
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, name)
}

// written returns the parameters in the URL itself. net/url cannot read it, with its lists of hosts and its sockets.
//
// Where a password is not encoded, libpq takes part of it for a host, a name or a parameter, and errors quote those.
// So an @ that could be the end of a password is refused.
func (u URL) written() (parameters, error) {
	scheme, rest, _ := strings.Cut(string(u), "://")
	if scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New("want postgres://USER:PASSWORD@HOST:PORT/NAME; for SQLite give --data instead")
	}
	p := parameters{}
	if credentials, after, found := strings.Cut(rest, "@"); found && !strings.Contains(credentials, "/") {
		p["user"], p["password"], _ = strings.Cut(credentials, ":")
		rest = after
	}
	rest, query, _ := strings.Cut(rest, "?")
	_, queryInPassword, _ := strings.Cut(p["password"], "?") // as in HOST:PORT?password=a@b
	if strings.Contains(queryInPassword, "=") || strings.Contains(rest, "@") || strings.Contains(p["user"], "?") || p["password"] != "" && strings.Contains(query, "@") {
		return nil, errAmbiguousURL
	}
	rest, p["dbname"], _ = strings.Cut(rest, "/")
	if p["host"], p["port"] = splitHosts(rest); strings.Trim(p["port"], "0123456789,") != "" {
		return nil, fmt.Errorf("port: want a number, or else %w", errAmbiguousURL)
	}
	maps.DeleteFunc(p, func(_, value string) bool { return value == "" })

	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, _ := strings.Cut(pair, "=")
		name, err := url.PathUnescape(name)
		switch {
		case err != nil || strings.Count(pair, "=") != 1 || !isParameterName(name):
			return nil, errAmbiguousURL
		case name == "ssl" && value == "true", name == "requiressl" && value == "1":
			name, value = "sslmode", "require"
		case name == "database":
			name = "dbname"
		}
		p[name] = value
	}
	for name, value := range p {
		var err error
		if p[name], err = url.PathUnescape(value); err != nil || strings.Contains(p[name], "\x00") {
			return nil, errAmbiguousURL
		}
	}
	return p, nil
}

func isParameterName(name string) bool {
	return name != "" && strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_.") == ""
}

// splitHosts turns "a:1,[::1]" into the lists "a,::1" and "1,".
func splitHosts(authority string) (hostList, portList string) {
	var hosts, ports []string
	for entry := range strings.SplitSeq(authority, ",") {
		host, port, _ := strings.Cut(entry, ":")
		if inside, after, closed := strings.Cut(entry, "]"); closed && strings.HasPrefix(entry, "[") {
			host, port = inside[1:], strings.TrimPrefix(after, ":")
		}
		hosts, ports = append(hosts, host), append(ports, port)
	}
	return strings.Join(hosts, ","), strings.Join(ports, ",")
}
