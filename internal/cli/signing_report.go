package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// What commands say of a proxy that they have stored, or have left in place.

// note is silent under --quiet, where only warnings are not.
func (s *signing) note(format string, args ...any) {
	if !s.quiet {
		s.app.note(format, args...)
	}
}

// heldNow returns what the group holds after a change, or nil if its server does not tell.
func (s *signing) heldNow(ctx context.Context, g *client.Group) *stubs.HeldProxy {
	holding, err := g.Holding(ctx)
	if err != nil {
		s.app.warn("what %s now holds of yours could not be read; see it with gridshare status: %v", g.Name, err)
	}
	if holding == nil {
		return nil
	}
	return holding.Proxy
}

// report says that a group has stored a proxy, if it has.
func (s *signing) report(ctx context.Context, g *client.Group, d *client.Delegation) {
	if d != nil {
		s.reportStored(g, d)
		s.reportChange(ctx, g, d)
	}
}

func (s *signing) reportStored(g *client.Group, d *client.Delegation) {
	s.note("%s, at %s, now holds a proxy of yours until %s", g.Name, hostOf(g), s.app.moment(d.Member.ProxyExpires))
}

// reportChange explains what shaped a proxy that was just stored, and how it differs from the one before.
func (s *signing) reportChange(ctx context.Context, g *client.Group, d *client.Delegation) {
	a, held := s.app, s.heldNow(ctx, g)
	s.reportLoss(g, held)
	s.reportRevived(ctx, g)
	if old := g.Membership; old != nil && (s.lifetime == 0 || d.CutShort) && old.ProxyExpires.Sub(d.Member.ProxyExpires) > time.Minute {
		a.warn("the proxy in %s now ends at %s, and the one that it replaces would have lasted until %s",
			g.Name, stamp(d.Member.ProxyExpires), stamp(old.ProxyExpires))
	}
	attributesEnd, hasAttributes := gsi.AttributesEnd(a.credential.Chain)
	if hasAttributes && s.certificate != nil && (held == nil || held.AttributesExpire.IsZero()) {
		s.note("the proxy in %s is signed with your certificate, so it carries none of your VOMS attributes", g.Name)
	}
	s.reportAttributes(g, held)

	limit := "your own proxy"
	if hasAttributes && attributesEnd.Equal(d.Member.ProxyExpires) && attributesEnd.Before(a.credential.NotAfter()) {
		limit = "your VOMS attributes"
	}
	switch {
	case !d.CutShort || s.declined || s.quiet || (held != nil && held.Refresh != nil && held.Refresh.LastError != ""):
	case s.certificate != nil || !actsByProxy(a.credential):
		a.warn("the proxy in %s is cut short by the end of your certificate", g.Name)
	default:
		a.note("the proxy in %s is cut short by %s, and your shares there stop when it ends\n"+
			"to have it last until %s, run: gridshare renew %[1]s --use-cert%[4]s",
			g.Name, limit, stamp(d.Wanted), s.vomsCaveat())
	}
}

func (s *signing) vomsCaveat() string {
	if _, hasAttributes := gsi.AttributesEnd(s.app.credential.Chain); !hasAttributes || s.refreshesOwn() {
		return ""
	}
	return "\nA proxy signed with your certificate carries none of your VOMS attributes, which a resource may need."
}

// reportLoss compares a proxy that was just stored with the one before.
func (s *signing) reportLoss(g *client.Group, held *stubs.HeldProxy) {
	if held == nil || s.held() == nil {
		return
	}
	was, is := storedAbility(s.held()), storedAbility(held)
	if loss := was.over(is); loss != "" {
		s.app.warn("the proxy in %s has lost %s, which the one before had", g.Name, loss)
	}
	if gain := is.over(was); gain != "" {
		s.note("the proxy in %s has gained %s, for all of your shares there", g.Name, gain)
	}
}

// reportRevived names the shares that lend again, because a proxy was stored where none was live.
func (s *signing) reportRevived(ctx context.Context, g *client.Group) {
	a := s.app
	if m := g.Membership; m == nil || !m.ProxyNeeded || m.ProxyExpires.After(a.Now()) {
		return
	}
	entry, err := g.Show(ctx)
	if err != nil {
		a.warn("any earlier shares of yours in %s lend again, and could not be listed: %v", g.Name, err)
		return
	}
	_, others := ownShares(entry, a.connected.User(), s.sharing)
	a.warnOfRevivedShares(g, others)
}

// reportKept says what a stored proxy that stays in place lacks of her own.
func (s *signing) reportKept(ctx context.Context, g *client.Group) {
	a, held := s.app, s.heldNow(ctx, g)
	own := s.abilityOf(a.credential)
	if held == nil {
		if len(own.fqans) > 0 && g.Joined() && g.Membership.DelegationID != "" {
			s.note("this server does not tell whether the proxy in %s has your VOMS attributes; "+
				"to be sure, run: gridshare renew %[1]s --lifetime 5d", g.Name)
		}
		return
	}
	if lack := own.over(storedAbility(held)); lack != "" {
		a.warn("the proxy in %s lacks %s, which your own has; to store yours in its place, run: gridshare renew %[1]s --lifetime 5d",
			g.Name, lack)
	}
	s.reportAttributes(g, held)
}

func (s *signing) reportAttributes(g *client.Group, held *stubs.HeldProxy) {
	if held != nil && len(storedAbility(held).fqans) > 0 {
		s.note("the proxy in %s carries the VOMS attributes %s\n%s",
			g.Name, strings.Join(storedAbility(held).fqans, ", "), s.app.describeAttributes(held))
	}
}

// describeAttributes says what becomes of the VOMS attributes in a stored proxy.
func (a *app) describeAttributes(held *stubs.HeldProxy) string {
	switch refresh := held.Refresh; {
	case len(held.UnverifiedFQANs) > 0:
		return fmt.Sprintf("they end at %s, and the server cannot verify or refresh %s",
			a.moment(held.AttributesExpire), strings.Join(held.UnverifiedFQANs, ", "))
	case refresh == nil:
		return fmt.Sprintf("they end at %s, which limits the proxy: the server knows no VOMS server to refresh them from (serve --vomses)",
			a.moment(held.AttributesExpire))
	case refresh.Refused:
		return "they are withdrawn: " + refresh.LastError
	case refresh.LastError != "":
		return fmt.Sprintf("they end at %s, and their refresh is failing: %s; the server tries again at %s",
			a.moment(held.AttributesExpire), refresh.LastError, stamp(refresh.NextAttempt))
	}
	return "the server refreshes them from VOMS, in your name, until " + a.moment(lapseOf(held, held.Expires))
}

// myProxyShortfalls says how what MyProxy gives falls short of her order, or of the proxy that she stored.
func (a *app) myProxyShortfalls(held *stubs.HeldProxy) (shortfalls []string) {
	if held == nil || held.MyProxy == nil || held.Renewal == nil {
		return nil
	}
	credential, order := held.MyProxy, held.Renewal
	if credential.Lacks != "" {
		shortfalls = append(shortfalls, "the proxies from MyProxy lack "+credential.Lacks+", and so do loans once the one that you stored is replaced")
	}
	var limits []string
	if credential.Capped {
		limits = append(limits, "MyProxy gives only "+span(order.Lifetime)+" each time")
	}
	if ends := credential.Expires; !ends.IsZero() && ends.Before(order.Until) {
		limits = append(limits, "your credential in MyProxy expires at "+a.moment(ends)+", before the order ends")
	}
	if len(limits) == 0 {
		return shortfalls
	}
	return slices.Concat(shortfalls, []string{strings.Join(limits, ", and ") + "; store a better one with: " + credential.Command})
}
