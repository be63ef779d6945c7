// Package issuer is the server's client of OpenID Connect providers. It keeps their keys, verifies their tokens, and
// signs browsers in through them. No error holds a token.
package issuer

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/gridshare/gridshare/internal/egress"
)

const (
	// callTimeout bounds the calls to an issuer that one request can wait for.
	callTimeout = 5 * time.Second
	// maxExchanges bounds the sign-ins that are being completed at one issuer, since anyone can ask for that.
	maxExchanges = 8
	// maxAnswerBytes bounds each of an issuer's answers.
	maxAnswerBytes = 1 << 20
	// maxURLBytes leaves room for the issuer in its users' DNs.
	maxURLBytes = 255
)

// Config is one [[issuer]] of the configuration.
type Config struct {
	URL       string        `toml:"url"`        // exactly as its tokens have it
	ClientID  string        `toml:"client_id"`  // of a public client, for the device flow and the console
	Audiences []string      `toml:"audiences"`  // by default, the service's own addresses
	Scopes    []string      `toml:"scopes"`     // asked for besides openid, profile and email
	AllowHost []egress.Rule `toml:"allow_host"` // where else it keeps its keys or endpoints
}

// Check refuses what can be seen to be wrong without calling the issuer.
func (c Config) Check() error {
	if _, err := c.hostPort(); err != nil {
		return err
	}
	switch {
	case c.ClientID == "":
		return fmt.Errorf("client_id: give that of the public client that is registered at %s", c.URL)
	case slices.Contains(c.Audiences, ""):
		return errors.New("audiences: none can be empty")
	case slices.Contains(c.Audiences, c.ClientID):
		return fmt.Errorf("audiences: %q is the client_id, so ID tokens would pass for access tokens; use the service's address", c.ClientID)
	}
	return nil
}

func (c Config) hostPort() (egress.HostPort, error) {
	u, err := url.Parse(c.URL)
	if err != nil || !strings.HasPrefix(c.URL, "https://") || u.Hostname() == "" || u.User != nil ||
		strings.ContainsAny(c.URL, "?# ") || len(c.URL) > maxURLBytes {
		return egress.HostPort{}, fmt.Errorf("url: %.300q: want https://HOST/PATH, exactly as in the iss claim of its tokens", c.URL)
	}
	return egress.ParseHostPort(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")))
}

// Label returns an issuer's URL as people are shown it, such as iam.example.org.
func Label(issuerURL string) string {
	return strings.TrimSuffix(strings.TrimPrefix(issuerURL, "https://"), "/")
}

// An Issuer is safe for concurrent use.
type Issuer struct {
	Config
	http      *http.Client
	cache     atomic.Pointer[cache]
	fetching  singleflight.Group
	exchanges *semaphore.Weighted
	throttle  *throttle
}

// New returns an issuer, and does not call it yet. Its connections serve no other purpose, and reach only its own host
// and its AllowHost.
func New(config Config, defaultAudiences []string, tlsFor func(host string) *tls.Config) (*Issuer, error) {
	own, err := config.hostPort()
	if err != nil {
		return nil, err
	}
	if len(config.Audiences) == 0 {
		config.Audiences = defaultAudiences
	}
	if err := config.Check(); err != nil { // again, now that the audiences are known
		return nil, err
	}
	config.Scopes = append([]string{"openid", "profile", "email"}, config.Scopes...)
	transport := egress.NewAllowList(append(egress.Only(own), config.AllowHost...)...).Transport(tlsFor)
	i := &Issuer{Config: config, http: &http.Client{Transport: bounded{transport}}, exchanges: semaphore.NewWeighted(maxExchanges)}
	i.throttle = newThrottle()
	i.cache.Store(&cache{})
	return i, nil
}

// Label returns the issuer's URL as people are shown it.
func (i *Issuer) Label() string { return Label(i.URL) }

// bounded fails the reading of an answer that is longer than maxAnswerBytes.
type bounded struct{ http.RoundTripper }

func (b bounded) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := b.RoundTripper.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxAnswerBytes)
	}
	return response, err
}

// A List is the issuers that the service trusts.
type List []*Issuer

// Find returns the issuer with exactly this URL, or nil.
func (l List) Find(issuerURL string) *Issuer {
	if i := slices.IndexFunc(l, func(i *Issuer) bool { return i.URL == issuerURL }); i >= 0 {
		return l[i]
	}
	return nil
}
