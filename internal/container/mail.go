package container

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/peers/mail"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// MailConfig is the table [mail]. Without it no mail is sent, and no address is stored.
type MailConfig struct {
	Server       egress.HostPort `toml:"server"`
	From         string          `toml:"from"`
	TLS          string          `toml:"tls"` // "starttls" or "implicit"; by default, from the server's address
	Username     string          `toml:"username"`
	PasswordFile string          `toml:"password_file"`
}

func (m MailConfig) check() error {
	switch {
	case m == MailConfig{}:
	case m.Server.IsZero():
		return errors.New(`mail.server: name the relay, as in server = "smtp.example.org:587"`)
	case access.ParseEmail(m.From) == "":
		return fmt.Errorf(`mail.from: %q: want a plain address, as in from = "gridshare@example.org"`, m.From)
	case m.TLS != "" && m.TLS != "starttls" && m.TLS != "implicit":
		return fmt.Errorf(`mail.tls: %q: want "starttls" or "implicit"; only a relay on loopback may go without TLS`, m.TLS)
	case (m.Username == "") != (m.PasswordFile == ""):
		return errors.New("mail.username and mail.password_file: give both, or neither")
	}
	return nil
}

// Relay returns the configured relay. Its certificate must come from a CA of the system's, or of trust.
func (m MailConfig) Relay(trust *gsi.Trust, now func() time.Time) (mail.Relay, error) {
	host := m.Server.Host()
	relay := mail.Relay{Server: m.Server, From: m.From, Username: m.Username, Password: m.password}
	switch {
	case m.TLS == "implicit" || (m.TLS == "" && strings.HasSuffix(m.Server.String(), ":465")):
		relay.Security = mail.ImplicitTLS
	case m.TLS == "" && namesLoopback(host):
		relay.Security = mail.Loopback
	}
	relay.TLS = &tls.Config{
		ServerName: host, MinVersion: tls.VersionTLS12,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection checks against two sets of CAs
		VerifyConnection: func(state tls.ConnectionState) error {
			if relay.Security == mail.Loopback {
				return nil // plain text would do here, and a local relay seldom has more than a self-signed certificate
			}
			return verifyRelay(state.PeerCertificates, host, trust, now())
		},
	}
	err := m.check()
	if err == nil && m.Username != "" {
		_, err = m.password()
	}
	return relay, err
}

func verifyRelay(chain []*x509.Certificate, host string, trust *gsi.Trust, now time.Time) error {
	gridErr := trust.VerifyServer(chain, host, now)
	if gridErr == nil || errors.Is(gridErr, gsi.ErrRevoked) { // the system's roots may have the same CA, and know no CRL
		return gridErr
	}
	options := x509.VerifyOptions{DNSName: host, CurrentTime: now, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		options.Intermediates.AddCert(cert)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return fmt.Errorf("the relay's certificate is not trusted by the system (%w), nor by cert_dir (%w)", err, gridErr)
	}
	return nil
}

// password reads the file each time, so that a new password needs no restart.
func (m MailConfig) password() (string, error) {
	content, err := textfile.Read(m.PasswordFile)
	if err != nil {
		return "", fmt.Errorf("mail.password_file: %w", err)
	}
	password := strings.TrimRight(string(content), "\r\n")
	if password == "" || strings.ContainsAny(password, "\r\n") {
		return "", fmt.Errorf("mail.password_file: %s must hold the password alone, on one line", m.PasswordFile)
	}
	return password, nil
}

// wireMail returns nil without [mail].
func (c *Container) wireMail() (*notify.Mailer, error) {
	if c.config.Mail.Server.IsZero() {
		return nil, nil
	}
	relay, err := c.config.Mail.Relay(c.trust, c.now)
	if err != nil {
		return nil, err
	}
	mailer, others := notify.NewMailer(c.groups, relay.Send), c.groups.Observe
	c.groups.Observe = func(tx *store.Tx, rules access.Rules, g *access.Group, event access.Event) error {
		if err := others(tx, rules, g, event); err != nil {
			return err
		}
		return mailer.Observe(tx, rules, g, event)
	}
	c.chores = append(c.chores, chore{"review mail", 5 * time.Minute, mailer.Review}, chore{"send mail", 2 * time.Second, mailer.Deliver})
	return mailer, nil
}
