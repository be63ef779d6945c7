package cli

import (
	"context"
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// signing decides which of the user's credentials signs the proxies that groups store.
type signing struct {
	app      *app
	lifetime time.Duration
	useCert  bool
	offer    bool // ask, on a terminal, before signing a proxy that is cut short
	declined bool

	// The certificate is loaded once, however many groups need it.
	certificate    *gsi.Credential
	certificateErr error
}

func (a *app) addSigningFlags(cmd *cobra.Command, lifetimeName string) *signing {
	s := &signing{app: a, offer: true}
	cmd.Flags().Var(lifetimeFlag(&s.lifetime), lifetimeName,
		fmt.Sprintf("how long the stored proxy lasts (default %s)", duration.Format(client.DefaultDelegationLifetime)))
	cmd.Flags().BoolVar(&s.useCert, "use-cert", false, "sign the stored proxy with your certificate, so that it outlasts your own proxy")
	return s
}

func (s *signing) options(ctx context.Context) client.DelegateOptions {
	return client.DelegateOptions{
		Lifetime: s.lifetime,
		Signer:   func(wanted time.Time) (*gsi.Credential, error) { return s.signer(ctx, wanted) },
	}
}

func (s *signing) signer(ctx context.Context, wanted time.Time) (*gsi.Credential, error) {
	a := s.app
	if !actsByProxy(a.credential) {
		return a.credential, nil
	}
	if ends := usableUntil(a.credential); !s.useCert && s.offer && ends.Before(wanted) && a.terminal() != nil {
		a.note("your own proxy ends at %s, and so would the one that the group stores.%s", a.moment(ends), s.vomsCaveat())
		yes, err := a.confirm(ctx, fmt.Sprintf("Sign with your certificate instead, to last until %s?", stamp(wanted)))
		if err != nil {
			return nil, err
		}
		s.useCert, s.declined = yes, !yes
	}
	if !s.useCert {
		return a.credential, nil
	}
	if s.certificate == nil && s.certificateErr == nil {
		s.certificate, s.certificateErr = a.paths().UserCredential(a.Now(), a.passphrase(ctx))
	}
	return s.certificate, s.certificateErr
}

// report says that a group has stored a proxy, if it has.
func (s *signing) report(g *client.Group, d *client.Delegation) {
	if d != nil {
		s.reportStored(g, d)
		s.reportSigner(g, d)
	}
}

func (s *signing) reportStored(g *client.Group, d *client.Delegation) {
	s.app.note("%s, at %s, now holds a proxy of yours until %s", g.Name, hostOf(g), s.app.moment(d.Member.ProxyExpires))
}

// reportSigner explains how the choice of signer shaped a stored proxy.
func (s *signing) reportSigner(g *client.Group, d *client.Delegation) {
	a := s.app
	if _, hasAttributes := gsi.AttributesEnd(a.credential.Chain); hasAttributes && s.certificate != nil {
		a.note("the proxy in %s is signed with your certificate, so it carries none of your VOMS attributes", g.Name)
	}
	switch {
	case !d.CutShort || s.declined:
	case s.certificate != nil || !actsByProxy(a.credential):
		a.warn("the proxy in %s is cut short by the end of your certificate", g.Name)
	default:
		a.note("the proxy in %s is cut short by your own proxy; to have it last until %s, run: gridshare renew %[1]s --use-cert%[3]s",
			g.Name, stamp(d.Wanted), s.vomsCaveat())
	}
}

func (s *signing) vomsCaveat() string {
	if _, hasAttributes := gsi.AttributesEnd(s.app.credential.Chain); !hasAttributes {
		return ""
	}
	return "\nA proxy signed with your certificate carries none of your VOMS attributes, which a resource may need."
}

// usableUntil returns when a credential, or its VOMS attributes, end.
func usableUntil(credential *gsi.Credential) time.Time {
	ends := credential.NotAfter()
	if attributesEnd, ok := gsi.AttributesEnd(credential.Chain); ok && attributesEnd.Before(ends) {
		return attributesEnd
	}
	return ends
}

func actsByProxy(credential *gsi.Credential) bool {
	identity, err := gsi.Describe(credential.Chain)
	return err == nil && isProxy(identity)
}

// isProxy reports whether the leaf is a proxy, whose subject is always longer than its user's.
func isProxy(identity *gsi.Identity) bool {
	subject, err := gsi.DNFromDER(identity.Chain[0].RawSubject)
	return err == nil && subject != identity.User
}

func hostOf(g *client.Group) string {
	address, err := url.Parse(string(g.Address))
	if err != nil {
		return string(g.Address)
	}
	return address.Host
}
