package index

import (
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// contentLimits bound a registration's reference and content together, which every read of the index goes through.
var contentLimits = xmltree.Limits{Bytes: 32 << 10, Nodes: 1000, Depth: 32, Attributes: 64, Namespaces: 48}

// reservedNames are refused in every namespace, since queries usually match by local-name().
var reservedNames = []string{
	"Entry", "ServiceGroupEntryEPR", "MemberServiceEPR", "GroupEntry", "GroupKey", "SharedResource", "SiteResource", "Registrant",
}

// validate returns the registration that a request describes, if nothing in it could pass for a group or a site resource.
func (s *Service) validate(member stubs.EndpointReference, content *etree.Element) (r store.Registration, err error) {
	// Ignore a query or a fragment: it may select a resource, but the service stays the same.
	service := string(member.Address)
	if i := strings.IndexAny(service, "?#"); i >= 0 {
		service = service[:i]
	}
	if r.Address, err = resource.Parse(service); err != nil {
		return r, refusal.InvalidValue.Errorf("the member's address: %v", err)
	}
	if children := content.ChildElements(); len(children) == 1 && xmltree.Is(children[0], stubs.ElementPollGroups.Name) {
		if r.Container, err = s.containerAt(r.Address); err != nil {
			return r, err
		}
		member, content = indexOf(r.Container), stubs.ElementContent.Encode(nil)
	} else if err := s.validateAddress(r.Address, member.Address); err != nil {
		return r, err
	}

	request := stubs.ElementAdd.Encode(stubs.Add{MemberEPR: member, Content: content.ChildElements()})
	xmltree.CopyAttributes(xmltree.Child(request, stubs.ElementContent.Name), content)
	if err := validateNames(request); err != nil {
		return r, err
	}
	text := xmltree.Marshal(request)
	if _, err := xmltree.Parse(text, contentLimits); err != nil {
		return r, refusal.ContentTooLarge.Errorf("the reference and content do not fit (%v); register a summary, and serve the rest yourself", err)
	}
	r.Request = string(text)
	return r, nil
}

func (s *Service) validateAddress(normal resource.URL, given stubs.URI) error {
	// A group's address is refused on any host, since a container may have several names.
	spellings := strings.ToLower(normal.String() + " " + string(given))
	switch {
	case strings.Contains(spellings, strings.ToLower(stubs.PortTypeDynamicGroup.Service)):
		return refusal.ReservedAddress.Errorf("a group cannot be registered: the index lists its own, and those of containers that register themselves")
	case s.isOwn(normal):
		return refusal.ReservedAddress.Errorf("%s is this container's own address; register another service", normal)
	case s.isSiteResource(normal):
		return refusal.ReservedAddress.Errorf("%s belongs to a resource of the site model, which the index lists by itself", normal)
	}
	return nil
}

func (s *Service) isOwn(u resource.URL) bool {
	own, err := resource.Parse(s.Base.String())
	return err == nil && own.HostPort() == u.HostPort()
}

func (s *Service) isSiteResource(u resource.URL) bool {
	return s.Groups.Sites().Native(gsi.DN{}, u).Listed
}

// containerAt returns the container whose index has the given address, if it may be polled.
func (s *Service) containerAt(index resource.URL) (address.Base, error) {
	container, err := address.ParseBase("https://" + index.HostPort())
	switch {
	case err != nil || !container.Names(index.String(), container.Service(stubs.PortTypeIndex.Service).Path):
		return container, refusal.InvalidValue.Errorf("with PollGroups, the member's address must be https://HOST:PORT%s%s",
			address.ServicesPath, stubs.PortTypeIndex.Service)
	case s.isOwn(index):
		return container, refusal.ReservedAddress.Errorf("a container cannot be its own upstream")
	}
	if err := s.Allow.CheckURL(container.URL("")); err != nil {
		return container, refusal.HostNotAllowed.Errorf("%v", err)
	}
	return container, nil
}

func indexOf(container address.Base) stubs.EndpointReference {
	return stubs.EndpointReference{Address: stubs.URI(container.Service(stubs.PortTypeIndex.Service).String())}
}

func validateNames(parent *etree.Element) error {
	for el := range parent.ChildElementsSeq() {
		name := xmltree.Name(el)
		if name.Space == stubs.Namespace || el.Space == "gs" || slices.Contains(reservedNames, name.Local) {
			return refusal.ReservedContent.Errorf(
				"the element %s could pass for the index's own; use nothing in %s or with the prefix gs, and none of the names %s",
				xmltree.Describe(name), stubs.Namespace, strings.Join(reservedNames, ", "))
		}
		if err := validateNames(el); err != nil {
			return err
		}
	}
	return nil
}
