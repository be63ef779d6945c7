// Package voms asks VOMS servers for attribute certificates, over HTTPS or the legacy protocol, and reads the vomses
// files that name those servers.
package voms

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	// timeout bounds one exchange, so that a silent server leaves time for the VO's others.
	timeout = 10 * time.Second
	// maxReceived bounds an answer. An attribute certificate with its signer's chain is under 10 KiB.
	maxReceived = 256 << 10
)

var (
	// ErrNotMember means that the VO has removed or suspended the user.
	ErrNotMember = errors.New("no longer a member")
	// ErrNotGranted means that the VO denies the user one of the FQANs. The legacy daemon says the same of some users
	// whom it has removed.
	ErrNotGranted = errors.New("no longer a member, or no longer in a group or role")
)

// Refused reports whether err is the VO's decision about the user. Any other error may pass.
func Refused(err error) bool { return errors.Is(err, ErrNotMember) || errors.Is(err, ErrNotGranted) }

// plainFQAN needs no escaping in a URL or in XML. That matters, since the VOMS daemon decodes none in a query.
var plainFQAN = regexp.MustCompile(`^(/[\w.-]+)+(/Role=[\w.-]+)?$`)

// Client calls the servers that it lists, and no others.
type Client struct {
	Servers Servers
	Trust   *gsi.Trust
	Now     func() time.Time
}

// Request asks one VO for attributes.
type Request struct {
	VO         string
	FQANs      []string      // in short form, the primary one first
	Lifetime   time.Duration // the server may grant less
	Credential *gsi.Credential
	// Verify judges an attribute certificate. One that it rejects counts as a failure of the server that sent it.
	Verify func(der []byte) error
}

// Fetch returns the DER attribute certificate of the first of the VO's servers that gives a good one.
// It stops at a server that has Refused the user.
func (c Client) Fetch(ctx context.Context, req Request) ([]byte, error) {
	for _, fqan := range req.FQANs {
		if !plainFQAN.MatchString(fqan) {
			return nil, fmt.Errorf("the FQAN %.100q cannot be asked for", fqan)
		}
	}
	var failures []string
	for _, server := range c.Servers[req.VO] {
		certificate, err := c.ask(ctx, server, req)
		if err == nil {
			err = req.Verify(certificate)
		}
		if err == nil {
			return certificate, nil
		} else if Refused(err) {
			return nil, fmt.Errorf("VO %s says that the user is %w", req.VO, err)
		}
		failures = append(failures, fmt.Sprintf("VOMS server %s: %v", server.Address, err))
	}
	if failures == nil {
		return nil, fmt.Errorf("no VOMS server is known for VO %s", req.VO)
	}
	return nil, errors.New(strings.Join(failures, "; "))
}

// A protocol sends a request on a new connection, and reads the answer.
type protocol func(w io.Writer, r io.Reader, server Server, req Request) (answer, error)

func (c Client) ask(ctx context.Context, server Server, req Request) ([]byte, error) {
	got, connected, err := c.exchange(ctx, server, req, askHTTPS)
	if err != nil && connected {
		overHTTPS := err
		if got, _, err = c.exchange(ctx, server, req, askLegacy); err != nil {
			err = fmt.Errorf("over HTTPS, %w; by the legacy protocol, %w", overHTTPS, err)
		}
	}
	if err != nil {
		return nil, err
	}
	certificate, err := got.certificate()
	if errors.Is(err, errEmptyAnswer) {
		// The daemon's warning that it shortened the lifetime hides its refusal. No server shortens one second.
		req.Lifetime = time.Second
		if again, _, failure := c.exchange(ctx, server, req, askHTTPS); failure == nil && Refused(again.failure()) {
			return nil, again.failure()
		}
	}
	return certificate, err
}

func (c Client) exchange(ctx context.Context, server Server, req Request, speak protocol) (got answer, connected bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := egress.NewAllowList(egress.Only(server.Address)...).DialTLS(ctx, server.Address, c.tlsConfig(server, req))
	if err != nil {
		return got, false, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.NetConn().Close() })()
	if got, err = speak(conn, io.LimitReader(conn, maxReceived), server, req); err != nil && ctx.Err() != nil {
		err = fmt.Errorf("no answer within %s", timeout)
	}
	return got, true, err
}

// tlsConfig knows a server by its subject, as VOMS's own clients do.
func (c Client) tlsConfig(server Server, req Request) *tls.Config {
	config := c.Trust.ServiceTLS(req.Credential, server.Address.Host(), c.Now, func(leaf *x509.Certificate) error {
		if subject, err := gsi.DNFromDER(leaf.RawSubject); err != nil || subject != server.Subject {
			return fmt.Errorf("%w: it is %s, where vomses names %s", gsi.ErrWrongServer, subject, server.Subject)
		}
		return nil
	})
	config.DynamicRecordSizingDisabled = true // the legacy protocol takes one record for the whole request
	return config
}

func askHTTPS(w io.Writer, r io.Reader, server Server, req Request) (answer, error) {
	_, err := fmt.Fprintf(w, "GET /generate-ac?fqans=%s&lifetime=%d HTTP/1.1\r\nHost: %s\r\nUser-Agent: gridshare\r\nConnection: close\r\n\r\n",
		strings.Join(req.FQANs, ","), req.Lifetime/time.Second, server.Address)
	if err != nil {
		return answer{}, err
	}
	response, err := http.ReadResponse(bufio.NewReader(r), nil)
	if err != nil {
		return answer{}, fmt.Errorf("no HTTP answer: %.100q", err.Error())
	}
	defer response.Body.Close()
	// The status says little: a good certificate can come with 500, and a refusal with 200.
	got, err := readAnswer(response.Body)
	if err != nil {
		err = fmt.Errorf("status %d: %w", response.StatusCode, err)
	}
	return got, err
}

func askLegacy(w io.Writer, r io.Reader, _ Server, req Request) (answer, error) {
	var commands strings.Builder
	for _, fqan := range req.FQANs {
		command := "G" + fqan
		if group, role, found := strings.Cut(fqan, "/Role="); found {
			command = "B" + group + ":" + role
		}
		commands.WriteString("<command>" + command + "</command>")
	}
	_, err := fmt.Fprintf(w, `<?xml version="1.0" encoding="US-ASCII"?><voms>%s<base64>1</base64><version>4</version><lifetime>%d</lifetime></voms>`,
		&commands, req.Lifetime/time.Second)
	if err != nil {
		return answer{}, err
	}
	return readAnswer(r)
}
