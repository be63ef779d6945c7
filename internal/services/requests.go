package services

import (
	"net/url"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/peers/myproxy"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// The functions here read the contract's values as the model's.

// groupAt returns the group that a URL names. The host does not count, since a container may have several names.
func groupAt(uri stubs.URI) (access.GroupID, error) {
	if u, err := url.Parse(string(uri)); err == nil {
		if service, instance, ok := address.Split(u.Path); ok && service == stubs.PortTypeDynamicGroup.Service {
			return groupID(instance)
		}
	}
	return "", refusal.InvalidValue.Errorf("%.200q is not the URL of a group; FindGroups gives it for a name", uri)
}

// optionalGroupAt is groupAt for a filter.
func optionalGroupAt(uri stubs.URI) (access.GroupID, error) {
	if uri == "" {
		return "", nil
	}
	return groupAt(uri)
}

func groupID(text string) (access.GroupID, error) {
	if text == "" {
		return "", refusal.UnknownGroup.Errorf("no group is named: call the group's own URL, or send its GroupKey header")
	}
	id, ok := groups.ParseID[access.GroupID](text)
	if !ok {
		return "", access.UnknownGroup()
	}
	return id, nil
}

func loanID(id stubs.LoanID) (access.LoanID, error) {
	parsed, ok := groups.ParseID[access.LoanID](string(id))
	if !ok {
		return "", refusal.UnknownLoan.Errorf("%.80q is not the ID of a loan; list yours with: gridshare loans", id)
	}
	return parsed, nil
}

func readPage(size int, token stubs.PageToken) groups.Page {
	return groups.Page{Size: size, After: groups.PageToken(token)}
}

func readRenewal(r *stubs.Renewal) (*access.Renewal, error) {
	if r == nil {
		return nil, nil
	}
	server, err := egress.ParseHostPort(r.Server)
	if named, noName := myproxy.ParseAddress(r.Server); err != nil && noName == nil { // a host alone has MyProxy's own port
		server, err = egress.ParseHostPort(named.String())
	}
	if err != nil {
		return nil, refusal.InvalidValue.Errorf("the MyProxy server: %v", err)
	}
	if err := myproxy.CheckNames(r.Username, r.CredentialName); err != nil {
		return nil, refusal.InvalidValue.Errorf("%v", err)
	}
	return &access.Renewal{
		Server: server, Username: r.Username, CredentialName: r.CredentialName, Until: r.Until, Lifetime: time.Duration(r.Lifetime),
	}, nil
}
