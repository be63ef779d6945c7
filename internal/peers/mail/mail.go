// Package mail hands plain-text messages to one SMTP relay.
package mail

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/textproto"
	"strings"
	"time"
	"unicode"

	gomail "github.com/wneessen/go-mail"
	"github.com/wneessen/go-mail/smtp"

	"github.com/gridshare/gridshare/internal/egress"
)

// Timeout bounds one conversation with the relay, from dialling to its last answer.
const Timeout = 30 * time.Second

// ErrRecipient means that the relay works, but refuses this recipient.
var ErrRecipient = errors.New("the relay refuses the recipient")

// Security says how a connection is protected.
type Security int

// The kinds of protection.
const (
	StartTLS    Security = iota // required
	ImplicitTLS                 // from the first byte, as on port 465
	Loopback                    // STARTTLS if it is offered; the connection must not leave this host
)

// Relay is an SMTP server that takes mail for any recipient. It is the only address that its methods call.
type Relay struct {
	Server   egress.HostPort
	Security Security
	TLS      *tls.Config
	From     string
	Username string                 // empty for a relay that needs no login
	Password func() (string, error) // called for each login
}

// Message is a mail to one recipient.
type Message struct {
	ID      string // unique, and the same each time that the message is tried
	To      string
	Date    time.Time
	Subject string
	Body    string
}

// Send returns nil once the relay has accepted the message.
func (r Relay) Send(ctx context.Context, m Message) error {
	message := gomail.NewMsg(gomail.WithNoDefaultUserAgent())
	if err := errors.Join(message.FromFormat("gridshare", r.From), message.To(m.To)); err != nil {
		return err
	}
	message.Subject(OneLine(m.Subject))
	message.SetMessageIDWithValue(m.ID + r.From[strings.LastIndexByte(r.From, '@'):])
	message.SetDateWithValue(m.Date)
	message.SetGenHeader("Auto-Submitted", "auto-generated") // so that no holiday reply comes back (RFC 3834)
	message.SetBodyString(gomail.TypeTextPlain, m.Body)
	return r.converse(ctx, func(client *gomail.Client, session *smtp.Client) error {
		err := client.SendWithSMTPClient(session, message)
		if message.IsDelivered() {
			return nil // whatever went wrong afterwards, another attempt would send it twice
		}
		if failure, ok := errors.AsType[*gomail.SendError](err); ok && failure.Reason == gomail.ErrSMTPRcptTo && failure.ErrorCode() != 0 {
			return fmt.Errorf("%w: %w", ErrRecipient, err)
		}
		return err
	})
}

// Try logs in and names the sender, but sends nothing. It reports whether the connection was encrypted.
func (r Relay) Try(ctx context.Context) (encrypted bool, err error) {
	err = r.converse(ctx, func(_ *gomail.Client, session *smtp.Client) error {
		_, encrypted = session.TLSConnectionState()
		if err := session.Mail("<" + r.From + ">"); err != nil {
			return fmt.Errorf("the sender %s is refused: %w", r.From, err)
		}
		return nil
	})
	return encrypted, err
}

func (r Relay) converse(ctx context.Context, talk func(*gomail.Client, *smtp.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	conn, err := r.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // the library watches no context once it has dialled
	client, err := r.client(conn)
	if err != nil {
		return err
	}
	session, err := client.DialToSMTPClientWithContext(ctx)
	if err != nil {
		return errors.Join(withoutLogin(err), ctx.Err())
	}
	if err := talk(client, session); err != nil {
		return errors.Join(err, ctx.Err())
	}
	_ = client.CloseWithSMTPClient(session) // the work is done
	return nil
}

func (r Relay) dial(ctx context.Context) (net.Conn, error) {
	allowed := egress.NewAllowList(egress.Only(r.Server)...)
	if r.Security == ImplicitTLS {
		return allowed.DialTLS(ctx, r.Server, r.TLS)
	}
	conn, err := allowed.DialContext(ctx, "tcp", r.Server.String())
	if err == nil && r.Security == Loopback && !conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback() {
		return nil, errors.Join(fmt.Errorf("%s is at %s, which is not loopback", r.Server, conn.RemoteAddr()), conn.Close())
	}
	return conn, err
}

func (r Relay) client(conn net.Conn) (*gomail.Client, error) {
	policies := map[Security]gomail.TLSPolicy{StartTLS: gomail.TLSMandatory, ImplicitTLS: gomail.NoTLS, Loopback: gomail.TLSOpportunistic}
	options := []gomail.Option{
		gomail.WithDialContextFunc(func(context.Context, string, string) (net.Conn, error) { return conn, nil }),
		gomail.WithTLSPolicy(policies[r.Security]), gomail.WithTLSConfig(r.TLS), gomail.WithTimeout(Timeout), gomail.WithoutNoop(),
	}
	if r.Username != "" {
		password, err := r.Password()
		if err != nil {
			return nil, err
		}
		options = append(options, gomail.WithUsername(r.Username), gomail.WithPassword(password),
			gomail.WithOpportunisticSMTPAuth(gomail.SMTPAuthPlain, gomail.SMTPAuthLogin))
	}
	return gomail.NewClient(r.Server.Host(), options...)
}

// withoutLogin drops the relay's words from a failed login, since they may quote the password in any encoding.
func withoutLogin(err error) error {
	if !strings.HasPrefix(err.Error(), "SMTP AUTH failed") {
		return err
	}
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		return fmt.Errorf("the relay refuses the user name or password, with code %d", reply.Code)
	}
	return errors.New("the login at the relay broke off")
}

// OneLine replaces line breaks, and all else that does not print, so that text cannot pass for a line of its own.
func OneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
