package cli

import (
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The ways in which a share can lend more, or other, than its lender is likely to mean.

// ownShares returns a lender's share of a resource, or nil, and her other shares in the group.
func ownShares(entry *stubs.GroupEntry, lender gsi.DN, what resource.URL) (same *stubs.SharedResource, others []stubs.SharedResource) {
	for _, share := range entry.SharedResources {
		if share.Lender == lender {
			others = append(others, share)
		}
	}
	for _, spelling := range what.Spellings() {
		i := slices.IndexFunc(others, func(share stubs.SharedResource) bool { return share.Resource == spelling })
		if i >= 0 && spelling.Scheme() == what.Scheme() { // shares with and without TLS stay apart
			same = new(others[i])
			return same, slices.Delete(others, i, i+1)
		}
	}
	return nil, others
}

// warnOfPattern catches a wildcard that no shell has expanded, since nothing else will.
func (a *app) warnOfPattern(what resource.URL) {
	names := what.Segments()
	first := slices.IndexFunc(names, func(name string) bool {
		return strings.ContainsAny(name, "*?") || encloses(name, "[", "]") || encloses(name, "{", "}")
	})
	if first >= 0 {
		a.warn("%s is no pattern here: it names the one file or directory %q\nto share all that is in the directory, name that: %s",
			what, names[first], shell.Quote(what.Ancestors()[len(names)-first].String()))
	}
}

func encloses(text, opening, closing string) bool {
	_, rest, opened := strings.Cut(text, opening)
	return opened && strings.Contains(rest, closing)
}

// warnOfWidening names each term that allows more than before, and the way back.
func (a *app) warnOfWidening(g *client.Group, share *stubs.SharedResource, before stubs.Terms, advice string) {
	old, now := convert.TermsFromWire(&before), convert.TermsFromWire(&share.Terms)
	widened := now.Widenings(old)
	if len(widened) == 0 {
		return
	}
	for _, term := range widened {
		a.warn("the share is wider than it was; %s", term)
	}
	a.note("to return to the old terms, run: %s%s",
		shell.Gridshare(slices.Concat([]string{"share", string(g.Name), share.Resource.String()}, old.AmendFlags(now))...), advice)
}

// warnOfOtherShares points out the lender's other shares that undo a restriction of this one.
func (a *app) warnOfOtherShares(g *client.Group, share *stubs.SharedResource, others []stubs.SharedResource) {
	terms := convert.TermsFromWire(&share.Terms)
	for _, other := range others {
		if slices.ContainsFunc(share.Resource.Spellings(), other.Resource.Covers) &&
			len(convert.TermsFromWire(&other.Terms).Widenings(terms)) > 0 {
			a.warn("your share of %s covers this one, on wider terms: %s", other.Resource, describeTerms(other.Terms))
		}
	}
	mixed := slices.IndexFunc(others, func(other stubs.SharedResource) bool { return other.Terms.Gateway != share.Terms.Gateway })
	if mixed < 0 {
		return
	}
	byProxy, byGateway := share.Resource, others[mixed].Resource
	if share.Terms.Gateway {
		byProxy, byGateway = byGateway, byProxy
	}
	a.warn("you also lend proxies in %s, for %s\nWhoever borrows one can go around the gateway to %s and all else that you can reach.",
		g.Name, byProxy, byGateway)
}

// warnOfRevivedShares names the old shares that lend again, because a new share has stored a proxy where none was live.
func (a *app) warnOfRevivedShares(g *client.Group, others []stubs.SharedResource) {
	for _, other := range others {
		a.warn("the fresh proxy also serves your earlier share of %s (%s); to end that, run: %s",
			other.Resource, describeTerms(other.Terms), shell.Gridshare("unshare", string(g.Name), other.Resource.String()))
	}
}
