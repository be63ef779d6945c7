package store

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgpassfile"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ownParameters are those of libpq's that the driver does not know, and would send to the server as settings.
// Those that no code here reads have no effect on gridshare.
var ownParameters = []string{
	"hostaddr", "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "requiressl",
	"ssl_min_protocol_version", "ssl_max_protocol_version", "fallback_application_name", "gssencmode", "replication",
	"tcp_user_timeout", "sslcompression", "gsslib", "gssdelegation", "load_balance_hosts",
}

// limitedParameters are refused unless they have one of the values listed, since ignoring them would break a promise.
var limitedParameters = []struct {
	name, why string
	values    []string
}{
	{"target_session_attrs", "gridshare needs the primary, since a standby could miss a removal", []string{"any", "primary", "read-write"}},
	{"gssencmode", "gridshare has no GSSAPI encryption; use sslmode=verify-full", []string{"disable", "prefer"}},
	{"replication", "gridshare needs an ordinary connection", []string{"0", "false", "off", "no"}},
	{"ssl_min_protocol_version", "want a version of TLS", []string{"TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"}},
	{"ssl_max_protocol_version", "gridshare needs TLS 1.2 or later", []string{"TLSv1.2", "TLSv1.3"}},
	{"sslcrl", "gridshare checks no CRL for the database's certificate", nil},
	{"sslcrldir", "gridshare checks no CRL for the database's certificate", nil},
	{"requirepeer", "gridshare does not check who owns a socket", nil},
	{"sslkeylogfile", "gridshare writes no TLS keys to a file", nil},
	{"oauth_issuer", "gridshare does not log in to a database with OAuth", nil},
	{"oauth_client_id", "gridshare does not log in to a database with OAuth", nil},
}

// A postgresHost is how to connect to one of a URL's hosts.
type postgresHost struct {
	*pgx.ConnConfig
	address string // hostaddr, or else the host
}

// hosts reads the URL and every file that it depends on, so each call sees the present password and certificates.
func (u URL) hosts() ([]postgresHost, error) {
	p, err := u.parameters()
	if err != nil {
		return nil, err
	}
	if err := p.checkLimits(); err != nil {
		return nil, err
	}
	if p["requiressl"] == "1" {
		p["sslmode"] = cmp.Or(p["sslmode"], "require")
	}
	names, addresses, ports := strings.Split(p["host"], ","), strings.Split(p["hostaddr"], ","), strings.Split(p["port"], ",")
	if p["host"] == "" {
		names = addresses
	} else if p["hostaddr"] == "" {
		addresses = make([]string, len(names))
	}
	if len(ports) == 1 {
		ports = slices.Repeat(ports, len(names))
	}
	if len(addresses) != len(names) || len(ports) != len(names) {
		return nil, fmt.Errorf("host, hostaddr and port: want lists of one length, and have %d, %d and %d", len(names), len(addresses), len(ports))
	}
	hosts := make([]postgresHost, len(names))
	for i := range hosts {
		if hosts[i], err = p.host(names[i], addresses[i], ports[i]); err != nil {
			return nil, err
		}
		if share := timeout / time.Duration(len(hosts)); len(hosts) > 1 { // so that a silent host leaves time for the next
			hosts[i].ConnectTimeout = min(cmp.Or(hosts[i].ConnectTimeout, share), share)
		}
	}
	return hosts, nil
}

func (p parameters) checkLimits() error {
	for _, limit := range limitedParameters {
		value, set := p[limit.name]
		if !set || slices.ContainsFunc(limit.values, func(allowed string) bool { return strings.EqualFold(allowed, value) }) {
			continue
		}
		name, remedy := limit.name, "leave it out"
		if variable := environment[name]; os.Getenv(variable) == value {
			name += " (" + variable + " in the environment)"
		}
		if limit.values != nil {
			remedy += ", or give one of: " + strings.Join(limit.values, ", ")
		}
		return fmt.Errorf("%s: %s; %s", name, limit.why, remedy)
	}
	return nil
}

func (p parameters) host(name, address, port string) (postgresHost, error) {
	if strings.HasPrefix(name, "@") {
		return postgresHost{}, errors.New("host: gridshare cannot use an abstract socket; name the socket's directory")
	}
	if address != "" && (name == "" || isSocket(name)) {
		name = address
	}
	config, err := p.driverConfig(name, port)
	if err != nil {
		return postgresHost{}, err
	}
	if address != "" {
		if _, err := netip.ParseAddr(address); err != nil {
			return postgresHost{}, errors.New("hostaddr: want an IP address")
		}
		config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
	}
	dialer, err := p.dialer()
	if err != nil {
		return postgresHost{}, err
	}
	config.DialFunc = dialer.DialContext
	p.limitTLS(config.TLSConfig)
	for _, fallback := range config.Fallbacks {
		p.limitTLS(fallback.TLSConfig)
	}
	config.Password = cmp.Or(p["password"], p.storedPassword(config))
	if p["target_session_attrs"] != "read-write" { // which rules out a standby too
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary
	}
	settings := config.RuntimeParams
	maps.DeleteFunc(settings, func(name, _ string) bool { return slices.Contains(ownParameters, name) })
	settings["application_name"] = cmp.Or(settings["application_name"], p["fallback_application_name"], "gridshare")
	settings["client_encoding"] = "UTF8"
	return postgresHost{config, cmp.Or(address, config.Host)}, nil
}

// driverConfig has the driver read the parameters for one host. It is given no secret that its errors could quote.
func (p parameters) driverConfig(host, port string) (*pgx.ConnConfig, error) {
	one := maps.Clone(p)
	one["host"], one["port"], one["password"], one["sslpassword"] = host, port, "", ""
	var text strings.Builder
	quote := strings.NewReplacer(`\`, `\\`, `'`, `\'`)
	for name, value := range one {
		fmt.Fprintf(&text, "%s='%s' ", name, quote.Replace(value))
	}
	var options pgx.ParseConfigOptions
	options.GetSSLPassword = func(context.Context) string { return cmp.Or(p["sslpassword"], os.Getenv("PGSSLPASSWORD")) }
	config, err := pgx.ParseConfigWithOptions(text.String(), options)
	if err == nil {
		return config, nil
	}
	for _, name := range []string{"sslrootcert", "sslcert", "sslkey"} {
		if unreadable, ok := errors.AsType[*os.PathError](err); ok && p[name] != "" && strings.HasSuffix(unreadable.Path, p[name]) {
			return nil, fmt.Errorf("%s: %w", name, unreadable)
		}
	}
	_, cause, _ := strings.Cut(err.Error(), "`: ") // after the quoted parameters
	return nil, errors.New(cmp.Or(cause, err.Error()))
}

func (p parameters) dialer() (*net.Dialer, error) {
	numbers := map[string]int{"keepalives": 1}
	for _, name := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"} {
		if text, set := p[name]; set {
			number, err := strconv.Atoi(text)
			if err != nil {
				return nil, fmt.Errorf("%s: want a whole number", name)
			}
			numbers[name] = number
		}
	}
	if numbers["keepalives"] == 0 {
		return &net.Dialer{KeepAlive: -1}, nil
	}
	return &net.Dialer{KeepAliveConfig: net.KeepAliveConfig{
		Enable: true, Count: numbers["keepalives_count"],
		Idle:     time.Duration(numbers["keepalives_idle"]) * time.Second,
		Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
	}}, nil
}

func (p parameters) limitTLS(config *tls.Config) {
	if config == nil {
		return
	}
	if strings.EqualFold(p["ssl_min_protocol_version"], "TLSv1.3") {
		config.MinVersion = tls.VersionTLS13
	}
	if strings.EqualFold(p["ssl_max_protocol_version"], "TLSv1.2") {
		config.MaxVersion = tls.VersionTLS12
	}
}

// storedPassword looks in the password file. A socket's line may name its directory or localhost.
func (p parameters) storedPassword(config *pgx.ConnConfig) string {
	file, err := pgpassfile.ReadPassfile(cmp.Or(p["passfile"], inHome(".pgpass")))
	if err != nil {
		return "" // the server may ask for none
	}
	port, database := strconv.Itoa(int(config.Port)), cmp.Or(config.Database, config.User)
	password := file.FindPassword(config.Host, port, database, config.User)
	if password == "" && isSocket(config.Host) {
		password = file.FindPassword("localhost", port, database, config.User)
	}
	return password
}

func isSocket(host string) bool { return strings.HasPrefix(host, "/") }

func (h postgresHost) exposed() bool {
	if isSocket(h.address) || h.address == "localhost" || net.ParseIP(h.address).IsLoopback() {
		return false
	}
	return h.TLSConfig == nil || h.TLSConfig.InsecureSkipVerify
}
