package access

// A share is stored as its lender spelt it. These find it from the other spellings that storage clients take.

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// SharedAs returns the URL under which a lender shares a resource, or what itself if she does not.
// She may have a share under each spelling, and then the exact one counts.
func (g *Group) SharedAs(lender gsi.DN, what resource.URL) resource.URL {
	if m := g.Members[lender]; m != nil {
		for _, spelling := range what.Spellings() {
			if m.shareIndex(spelling) >= 0 {
				return spelling
			}
		}
	}
	return what
}

// speltLike returns what as the share that covers it spells it. Rules are asked about both, so that one which compares
// text cannot be passed by respelling a request.
func speltLike(share, what resource.URL) resource.URL {
	for _, spelling := range what.Spellings() {
		if spelling.Scheme() == share.Scheme() && spelling.HostPort() == share.HostPort() {
			return spelling
		}
	}
	return what
}

// NearMiss returns the refusal that names a share which does not cover a resource but may hold the same files, or nil.
// It is only for those who see the group.
func (r Rules) NearMiss(g *Group, what resource.URL) error {
	if len(r.covering(g, what)) > 0 || r.nearShare(g, gsi.DN{}, what) == "" {
		return nil
	}
	return r.notShared(g, Ask{Resource: what})
}

// nearShare describes the share of a lender, or of anyone for the zero DN, that nearly covers a resource, or returns "".
func (r Rules) nearShare(g *Group, lender gsi.DN, what resource.URL) string {
	for _, held := range r.shares(g, func(share Share) bool { return difference(share.Resource, what) != "" }) {
		if share := held.share.Resource; lender.IsZero() || lender == held.lender.User {
			return fmt.Sprintf("the share of %s nearly matches, but %s; if you mean those files, write the URL that way",
				share, difference(share, what))
		}
	}
	return ""
}

// difference says what keeps a share from covering a resource, or returns "" if it does cover it or is not even near.
func difference(share, what resource.URL) string {
	shared, asked := hostOf(share), hostOf(what)
	if share.Covers(what) || !strings.HasPrefix(shared+".", asked+".") && !strings.HasPrefix(asked, shared+".") {
		return ""
	}
	directory, path := share.Segments(), what.Segments()
	switch {
	case len(path) < len(directory) || !slices.EqualFunc(directory, path[:len(directory)], strings.EqualFold):
		return ""
	case slices.ContainsFunc(what.Spellings(), share.Covers):
		return "is for TLS only"
	case shared != asked:
		return "names the host differently"
	case !slices.ContainsFunc(what.Spellings(), func(u resource.URL) bool { return u.Scheme() == share.Scheme() }):
		return "is for another protocol"
	case share.HostPort() != speltLike(share, what).HostPort():
		return "is on another port"
	}
	return "differs in upper and lower case"
}

func hostOf(what resource.URL) string { return (&url.URL{Host: what.HostPort()}).Hostname() }

func byText(a, b resource.URL) int { return strings.Compare(a.String(), b.String()) }
