package container

import (
	"encoding"
	"strings"

	"github.com/spf13/pflag"

	"github.com/gridshare/gridshare/internal/egress"
)

// Flags are the command-line flags that make a Config.
type Flags struct {
	set  *pflag.FlagSet
	file string
}

// AddFlags defines --config, and a flag for each top-level key of the configuration.
func AddFlags(set *pflag.FlagSet) *Flags {
	f := &Flags{set: set}
	set.StringVar(&f.file, "config", "", "read settings from this TOML `FILE`; flags win over it")
	defineFlags(set, new(DefaultConfig()))
	return f
}

// File returns the path given as --config, or "".
func (f *Flags) File() string { return f.file }

// Config returns the defaults, overlaid by the file and then by the flags that were given.
func (f *Flags) Config() (Config, error) {
	config := DefaultConfig()
	config.flags = f
	if f.file != "" {
		if err := config.ReadFile(f.file); err != nil {
			return config, err
		}
	}
	final := pflag.NewFlagSet("", pflag.ContinueOnError)
	defineFlags(final, &config)
	var err error
	f.set.VisitAll(func(given *pflag.Flag) { // Visit would miss those that a subcommand has parsed
		if given.Changed && final.Lookup(given.Name) != nil && err == nil {
			err = final.Set(given.Name, given.Value.String())
		}
	})
	return config, err
}

func defineFlags(set *pflag.FlagSet, c *Config) {
	set.StringVar(&c.Listen, "listen", c.Listen, "serve SOAP and the gateway at `HOST:PORT`")
	set.Var(textFlag{&c.PublicURL}, "public-url", "the `URL` at which clients reach this service (default from --listen and --cert)")
	set.StringVar(&c.Data, "data", c.Data, "keep the database and the master key in `DIR`")
	// This flag is a plain string, because pflag quotes a refused value in its error, and a URL may hold a password.
	set.StringVar((*string)(&c.Database), "database", string(c.Database),
		"use the PostgreSQL at this `URL` in place of --data; needs --master-key and --public-url")
	set.StringVar(&c.MasterKey, "master-key", c.MasterKey, "seal stored keys with the key in `FILE` (default: made in --data)")
	set.StringVar(&c.Cert, "cert", c.Cert, "the host certificate's `FILE`")
	set.StringVar(&c.Key, "key", c.Key, "the host key's `FILE`")
	set.StringVar(&c.ClientCert, "client-cert", c.ClientCert, "make outbound calls with the certificate in `FILE` (default --cert)")
	set.StringVar(&c.ClientKey, "client-key", c.ClientKey, "the key `FILE` of --client-cert")
	set.StringVar(&c.CertDir, "cert-dir", c.CertDir, "the `DIR` of trusted CAs and their CRLs")
	set.StringVar(&c.VOMSDir, "voms-dir", c.VOMSDir, "the `DIR` of .lsc files that name trusted VOMS servers")
	set.StringVar(&c.VOMSes, "vomses", c.VOMSes, "keep lenders' VOMS attributes fresh, from the servers in the file or directory `PATH`")
	set.Var(textFlag{&c.CRL}, "crl", "the `POLICY` on missing and expired CRLs: require, if-present or allow-expired")
	set.StringVar(&c.Sites, "sites", c.Sites, "check shares against the site model in `FILE`")
	set.Var((*hostsFlag)(&c.AllowHost), "allow-host", "let the server call `HOST:PORT`, or *.DOMAIN:FIRST-LAST; repeat for more, which add to the file's")
	set.Var((*hostsFlag)(&c.AllowClearGridFTP), "allow-clear-gridftp",
		"use the GridFTP server at `HOST:PORT` even if it cannot encrypt data; repeat for more")
	set.IntVar(&c.RateLimit, "rate-limit", c.RateLimit, "allow each user `N` requests a second; 0 for no limit")
	set.StringVar(&c.Console, "console", c.Console, "serve the web console at `HOST:PORT`")
	set.StringVar(&c.ConsoleURL, "console-url", c.ConsoleURL, "the `URL` at which browsers reach the console (default from --console)")
	set.StringVar(&c.ConsoleCert, "console-cert", c.ConsoleCert, "serve the console with the certificate in `FILE` (default --cert)")
	set.StringVar(&c.ConsoleKey, "console-key", c.ConsoleKey, "the key `FILE` of --console-cert")
	set.StringVar(&c.Guest, "guest", c.Guest, "serve token users and links at `HOST:PORT` too, asking for no client certificate")
	set.Var(textFlag{&c.GuestURL}, "guest-url", "the `URL` at which they reach that (default from --guest)")
	set.StringVar(&c.GuestCert, "guest-cert", c.GuestCert, "serve guests with the certificate in `FILE` (default --cert)")
	set.StringVar(&c.GuestKey, "guest-key", c.GuestKey, "the key `FILE` of --guest-cert")
	set.StringVar(&c.Metrics, "metrics", c.Metrics, "serve /metrics, /healthz and /readyz over plain HTTP at `HOST:PORT`")
	set.Var(&c.AuditRetention, "audit-retention", "drop loans and audit rows this `DURATION` after their end; 0 keeps them")
	set.Var(&c.GatewayRetention, "gateway-retention", "drop gateway requests this `DURATION` after their end; 0 follows --audit-retention")
	set.Var(textFlag{&c.LogLevel}, "log-level", "log from this `LEVEL` up: debug, info, warn or error")
	set.BoolVar(&c.LogJSON, "log-json", c.LogJSON, "log JSON instead of key=value text")
}

// textFlag is a flag that reads as its configuration key does.
type textFlag struct{ value encoding.TextUnmarshaler }

func (f textFlag) Set(text string) error { return f.value.UnmarshalText([]byte(text)) }
func (textFlag) Type() string            { return "string" }

func (f textFlag) String() string {
	text, _ := f.value.(encoding.TextMarshaler).MarshalText() // none of ours fails
	return string(text)
}

type hostsFlag []egress.Rule

func (f *hostsFlag) Set(text string) error {
	for _, field := range strings.Split(text, ",") {
		host, err := egress.ParseRule(field)
		if err != nil {
			return err
		}
		*f = append(*f, host)
	}
	return nil
}

func (*hostsFlag) Type() string { return "string" }

func (f *hostsFlag) String() string {
	hosts := make([]string, len(*f))
	for i, host := range *f {
		hosts[i] = host.String()
	}
	return strings.Join(hosts, ",")
}
