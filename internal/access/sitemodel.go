package access

import (
	"cmp"
	"slices"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A PhysicalResource is a disk, queue or the like at one site: the paper's PR.
type PhysicalResource struct{ Site, Name string }

// String returns SITE/NAME, such as "PO1/PR1".
func (p PhysicalResource) String() string { return p.Site + "/" + p.Name }

// A UserMap gives the local accounts of a user at one site: the paper's UM.
// A *gsi.GridMap is one.
type UserMap interface {
	Accounts(user gsi.DN) []string
}

// A Site is one administrative domain: the paper's PO. Its accounts mean
// nothing at any other site.
type Site struct {
	Name        string
	Users       UserMap
	Permissions map[string][]string // the paper's PA: physical resource to accounts
}

// A SiteResource is a listed resource and all that it needs: the paper's RM.
type SiteResource struct {
	URL   resource.URL
	Needs []PhysicalResource
}

// NativeAccess is what the sites allow a user with no group's help.
type NativeAccess struct {
	Listed   bool               // some listed resource covers the one asked about
	Resource resource.URL       // the most specific of those, which alone decides
	Granted  bool               // the pair is in the paper's GA
	Missing  []PhysicalResource // what Resource needs and no account of the user may use
}

// A SiteModel answers who has native access to what. It never changes, so it is
// safe for concurrent use. A nil *SiteModel lists nothing.
type SiteModel struct {
	sites map[string]Site
	needs map[resource.URL][]PhysicalResource
}

// NewSiteModel keeps the sites' maps, which must not change afterwards. Site
// names must differ. A resource listed twice needs what both entries do, and a
// physical resource that no site has is open to nobody.
func NewSiteModel(sites []Site, resources []SiteResource) *SiteModel {
	m := &SiteModel{sites: map[string]Site{}, needs: map[resource.URL][]PhysicalResource{}}
	for _, site := range sites {
		m.sites[site.Name] = site
	}
	for _, r := range resources {
		needs := slices.Concat(m.needs[r.URL], r.Needs)
		slices.SortFunc(needs, func(a, b PhysicalResource) int { return cmp.Compare(a.String(), b.String()) })
		m.needs[r.URL] = slices.Compact(needs)
	}
	return m
}

// Native grants r when, for each physical resource that it needs, the user is
// mapped to an account that may use it (section II of the paper). A resource
// that needs none is granted to nobody. An entry holds for every spelling that has no entry of its own.
func (m *SiteModel) Native(user gsi.DN, r resource.URL) NativeAccess {
	if m == nil {
		return NativeAccess{}
	}
	var candidates []resource.URL
	for _, ancestor := range r.Ancestors() {
		candidates = append(candidates, ancestor.Spellings()...)
	}
	for _, candidate := range candidates {
		needs, listed := m.needs[candidate]
		if !listed {
			continue
		}
		answer := NativeAccess{Listed: true, Resource: candidate}
		for _, need := range needs {
			if !m.sites[need.Site].permits(user, need.Name) {
				answer.Missing = append(answer.Missing, need)
			}
		}
		answer.Granted = len(needs) > 0 && len(answer.Missing) == 0
		return answer
	}
	return NativeAccess{}
}

func (s Site) permits(user gsi.DN, physical string) bool {
	return s.Users != nil && slices.ContainsFunc(s.Users.Accounts(user), func(account string) bool {
		return slices.Contains(s.Permissions[physical], account)
	})
}

// Resources returns the listed resources, and the needs of each, sorted by name.
func (m *SiteModel) Resources() []SiteResource {
	if m == nil {
		return nil
	}
	var resources []SiteResource
	for url, needs := range m.needs {
		resources = append(resources, SiteResource{url, slices.Clone(needs)})
	}
	slices.SortFunc(resources, func(a, b SiteResource) int { return cmp.Compare(a.URL.String(), b.URL.String()) })
	return resources
}
