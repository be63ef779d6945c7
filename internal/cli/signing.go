package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// signing decides which of the user's credentials signs the proxies that groups store.
type signing struct {
	app      *app
	lifetime time.Duration
	useCert  bool
	offer    bool // ask, on a terminal, before signing a proxy that is cut short
	declined bool
	quiet    bool         // say only what needs her attention
	sharing  resource.URL // the share that the command is making, if any

	before *client.Holding // of the group at hand, before anything was stored; nil if its server cannot tell

	// The certificate is loaded once, however many groups need it.
	certificate    *gsi.Credential
	certificateErr error
	withAttributes *gsi.Credential // a proxy of it that carries the VOMS attributes of her own proxy
}

func (a *app) addSigningFlags(cmd *cobra.Command, lifetimeName string) *signing {
	s := &signing{app: a, offer: true}
	cmd.Flags().Var(lifetimeFlag(&s.lifetime), lifetimeName,
		fmt.Sprintf("how long the stored proxy lasts (default %s; beyond your own proxy only with --use-cert)",
			duration.Format(client.DefaultDelegationLifetime)))
	cmd.Flags().BoolVar(&s.useCert, "use-cert", false, "sign the stored proxy with your certificate, so that it outlasts your own proxy")
	return s
}

func (s *signing) options(ctx context.Context, g *client.Group) client.DelegateOptions {
	return client.DelegateOptions{
		Lifetime: s.lifetime,
		Signer: func(wanted time.Time) (_ *gsi.Credential, err error) {
			if s.before, err = g.Holding(ctx); err != nil {
				return nil, err
			}
			return s.signer(ctx, wanted)
		},
	}
}

func (s *signing) signer(ctx context.Context, wanted time.Time) (*gsi.Credential, error) {
	a := s.app
	if !actsByProxy(a.credential) {
		return a.credential, nil
	}
	if ends := s.abilityOf(a.credential).ends; !s.useCert && s.offer && ends.Before(wanted) && a.terminal() != nil {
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
	if s.certificateErr != nil || !s.refreshesOwn() || !sameCertificate(s.certificate, a.credential) {
		return s.certificate, s.certificateErr
	}
	if s.withAttributes == nil {
		s.withAttributes, s.certificateErr = s.addAttributes(s.certificate)
	}
	return s.withAttributes, s.certificateErr
}

// addAttributes returns a proxy of her certificate with the attributes of her own proxy. Its key is never written down.
func (s *signing) addAttributes(certificate *gsi.Credential) (*gsi.Credential, error) {
	key, err := gsi.NewKey()
	if err != nil {
		return nil, err
	}
	chain, err := certificate.SignProxy(key.Public(), gsi.ProxyOptions{
		NotAfter: certificate.NotAfter(), PathLength: gsi.Unlimited, Attributes: gsi.SignedAttributesOf(s.app.credential.Chain),
	}, s.app.Now())
	return &gsi.Credential{Chain: chain, Key: key}, err
}

// sameCertificate matters because attributes are issued to one certificate, and not to its user.
func sameCertificate(a, b *gsi.Credential) bool {
	first, firstErr := gsi.Describe(a.Chain)
	second, secondErr := gsi.Describe(b.Chain)
	return firstErr == nil && secondErr == nil && first.Certificate == second.Certificate
}

// upgrade replaces a live stored proxy if her own can do more, and no less. It reports whether it did.
func (s *signing) upgrade(ctx context.Context, g *client.Group) (bool, error) {
	if more, err := s.offersMore(ctx, g); !more {
		return false, err
	}
	delegation, err := g.Delegate(ctx, s.options(ctx, g))
	if errors.Is(err, client.ErrOtherServer) {
		return false, nil // the stored one stays, and she is told what it lacks
	}
	s.report(ctx, g, delegation)
	return err == nil, err
}

func (s *signing) offersMore(ctx context.Context, g *client.Group) (_ bool, err error) {
	if !g.Joined() || !g.Membership.ProxyExpires.After(s.app.Now()) {
		return false, nil
	}
	if s.before, err = g.Holding(ctx); s.held() == nil {
		return false, err
	}
	stored, offered := s.abilities(g, s.app.credential)
	return offered.ends.After(s.app.Now()) && offered.over(stored) != "" && stored.over(offered) == "", nil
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
