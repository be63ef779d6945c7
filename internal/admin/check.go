package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// maxNamed is how many items one finding lists by name. The IGTF bundle alone has some eighty CAs.
const maxNamed = 3

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning" // the service works, but not for long or not as safely as it could
	Error   Level = "error"   // it would not start, would refuse users that it should serve, or has a secret or data at risk
)

// Finding is one result of Check.
type Finding struct {
	Level   Level  `json:"level"`
	Topic   string `json:"topic"`
	Message string `json:"message"`
	Advice  string `json:"advice,omitzero"` // for all that is not OK
	Source  string `json:"source,omitzero"` // the flag, file or environment behind it
}

// Check examines all that a configuration names, and changes nothing. configFile is where it came from, or "".
func Check(ctx context.Context, config container.Config, configFile string, now time.Time) []Finding {
	c := &checker{config: config, now: now}
	c.about("configuration", "", func() { c.configuration(configFile) })
	c.about("CAs", "cert_dir", c.authorities)
	c.credentials()
	c.about("vomsdir", "voms_dir", c.vomsDir)
	c.about("vomses", "vomses", c.vomses)
	c.about("site model", "sites", c.siteModel)
	c.about("gateway", "allow_host", c.gateway)
	c.about("issuers", "issuer", func() { c.issuers(ctx) })
	c.about("meta policy", "meta_policy.limited_proxies_may_grant", c.limitedProxies)
	c.about("mail", "mail", func() { c.mailRelay(ctx) })
	c.about("settings", "", func() { c.report(config.Review(container.Opened{Trust: c.trust, Host: c.host, Sites: c.sites}, now)) })
	if storage, err := config.Storage(); err == nil { // an error has been reported above
		c.storage(ctx, storage)
	}
	return c.findings
}

type checker struct {
	config container.Config
	now    time.Time
	// What the files hold. Each is nil if it is unusable.
	trust *gsi.Trust
	host  *gsi.Credential
	sites *sites.Source

	findings []Finding

	// What the next findings are about.
	topic       string
	key         string   // of the configuration
	environment []string // the variables that add to that key
}

func (c *checker) about(topic, key string, check func()) {
	c.topic, c.key = topic, key
	check()
}

func (c *checker) ok(format string, args ...any) { c.add(OK, "", format, args...) }

func (c *checker) warn(advice, format string, args ...any) { c.add(Warning, advice, format, args...) }

func (c *checker) fail(advice, format string, args ...any) { c.add(Error, advice, format, args...) }

func (c *checker) add(level Level, advice, format string, args ...any) {
	finding := Finding{Level: level, Topic: c.topic, Message: fmt.Sprintf(format, args...), Advice: advice}
	if level != OK {
		finding.Source = c.config.Source(c.key)
	}
	if finding.Source != "" && len(c.environment) > 0 {
		finding.Source += ", and the environment's " + strings.Join(c.environment, ", ")
	}
	c.findings = append(c.findings, finding)
}

func (c *checker) report(doubts []container.Doubt) {
	for _, doubt := range doubts {
		level := Warning
		if doubt.Fatal {
			level = Error
		}
		if c.key = doubt.Key; c.key == "sites" {
			c.topic = "site model"
		}
		c.add(level, doubt.Advice, "%s", doubt.Problem)
	}
}

// each reports all items with the same problem as one finding, if there are any.
func (c *checker) each(level Level, names []string, trouble, advice string) {
	switch {
	case len(names) > maxNamed:
		c.add(level, advice, "%s: %s; and %d more", trouble, strings.Join(names[:maxNamed], "; "), len(names)-maxNamed)
	case len(names) > 0:
		c.add(level, advice, "%s: %s", trouble, strings.Join(names, "; "))
	}
}

func (c *checker) until(t time.Time) string {
	return fmt.Sprintf("%s (in %s)", t.UTC().Format(time.RFC3339), duration.Approx(t.Sub(c.now)))
}

func (c *checker) configuration(file string) {
	if err := c.config.Check(); err != nil {
		c.key = container.KeyOf(err)
		c.fail("correct it, or the server will not start", "%v", err)
	}
	c.listeners()
	if len(c.findings) == 0 {
		c.ok("the settings agree with each other")
	}
	c.key = "database"
	if c.config.Database.HasPassword() && strings.HasPrefix(c.config.Source(c.key), "the flag") {
		c.warn("put it in the configuration file or a password file", "the database's password shows in the process list, to every account")
	}
	var inFile container.Config
	if c.key = ""; file != "" && inFile.ReadFile(file) == nil && inFile.Database.HasPassword() {
		c.private(file, "holds the database's password")
	}
}

func (c *checker) listeners() {
	type listener struct {
		key, host string
		port      int
	}
	var earlier []listener
	everywhere := func(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }
	for _, setting := range [][2]string{
		{"listen", c.config.Listen}, {"guest", c.config.Guest}, {"console", c.config.Console}, {"metrics", c.config.Metrics},
	} {
		if c.key = setting[0]; setting[1] == "" {
			continue
		}
		host, service, malformed := net.SplitHostPort(setting[1])
		port, unknown := net.LookupPort("tcp", service)
		if malformed != nil || unknown != nil {
			c.fail("write it as HOST:PORT, or as :PORT for every interface", "%s: %q is no address to listen at", c.key, setting[1])
		}
		for _, other := range earlier {
			if port != 0 && port == other.port && (host == other.host || everywhere(host) || everywhere(other.host)) {
				c.fail("give each its own, or the server will not start", "%s and %s both take port %d", c.key, other.key, port)
			}
		}
		earlier = append(earlier, listener{c.key, host, port})
	}
}

// private checks the permissions of a file with secrets. A missing one is for the caller to report.
func (c *checker) private(path, holds string) {
	info, err := os.Stat(path)
	if err != nil || runtime.GOOS == "windows" {
		return
	}
	const others, group fs.FileMode = 0o006, 0o060
	switch mode := info.Mode().Perm(); {
	case mode&others != 0:
		c.fail("run: chmod 600 "+path, "%s %s, and is open to every account (mode %04o)", path, holds, mode)
	case mode&group != 0:
		c.warn("see that only the service is in that group, or run: chmod 600 "+path, "%s %s, and is open to its group (mode %04o)", path, holds, mode)
	}
}

func (c *checker) siteModel() {
	if c.config.Sites == "" {
		c.warn("describe the sites in a file, and name it with --sites", "there is none, so shares are accepted on the lender's word")
		return
	}
	var err error
	switch c.sites, err = sites.Open(c.config.Sites, nil); {
	case errors.Is(err, fs.ErrNotExist):
		c.fail("put the file in place, or correct its name", "%v", err)
	case err != nil:
		c.fail("correct that line, or the server will not start", "%v", err)
	case len(c.sites.Doubts()) == 0:
		c.ok("%s and its grid-mapfiles are readable", c.config.Sites)
	}
}

func (c *checker) gateway() {
	if len(c.config.AllowHost) == 0 {
		c.warn("list the storage in allow_host, and for GridFTP its range of data ports too",
			"it may reach no storage, so every share with --gateway is refused")
	}
}

func (c *checker) limitedProxies() {
	if c.config.MetaPolicy.LimitedProxiesMayGrant {
		c.warn("set limited_proxies_may_grant = false under [meta_policy]",
			"a limited proxy, as every batch node holds, can share its user's resources and run her groups")
		return
	}
	c.ok("a limited proxy can use access, but not give it")
}
