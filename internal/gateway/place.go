package gateway

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A place is a path on a server that no known storage reads as another.
type place struct {
	groups.Target
	path  backend.Path
	slash bool // it was named with a final slash
}

// parseTarget reads a path at the gateway, as it came over the wire. It returns the group, if there is one, even with
// a refusal.
func parseTarget(target string) (access.GroupID, place, error) {
	rest, under := strings.CutPrefix(target, address.GatewayPath)
	id, rest, _ := strings.Cut(strings.TrimLeft(rest, "/"), "/")
	group, named := groups.ParseID[access.GroupID](id)
	serverName, escaped, _ := strings.Cut(strings.TrimLeft(rest, "/"), "/")
	server, valid := address.ParseGatewayServer(serverName)
	switch {
	case strings.ContainsAny(target, "?#"):
		return group, place{}, refusal.UnsafePath.Errorf(
			"the gateway takes no query or fragment; remove it, or write %%3F for a ? and %%23 for a # in a name")
	case !under || !named || !valid:
		return group, place{}, refusal.UnsafePath.Errorf(
			"%.200q is not of the form %sGROUP-ID/HOST:PORT/PATH; get the address with: gridshare url URL", target, address.GatewayPath)
	}
	path, err := backend.ParsePath(escaped)
	if err != nil {
		return group, place{}, err
	}
	return group, place{Target: targetOf(server, path), path: path, slash: strings.HasSuffix(escaped, "/")}, nil
}

// targetOf splits a path after as many names as a resource URL can hold.
func targetOf(server resource.URL, path backend.Path) groups.Target {
	names := path.Names()
	for i, name := range names {
		names[i] = url.PathEscape(name)
	}
	join := func(count int) (resource.URL, error) {
		return resource.Parse(server.String() + strings.Join(names[:count], "/"))
	}
	if whole, err := join(len(names)); err == nil {
		return groups.Target{Resource: whole}
	}
	target := groups.Target{Resource: server}
	for i := range names {
		longer, err := join(i + 1)
		if err != nil {
			target.Rest = strings.Join(names[i:], "/")
			break
		}
		target.Resource = longer
	}
	return target
}

// checkMember says why a directory's member cannot be served.
func (t *transfer) checkMember(directory backend.Path, e backend.Entry) error {
	if err := cmp.Or(e.Problem, backend.CheckName(e.Name)); err != nil {
		return err
	}
	return backend.CheckPath(t.root, directory.Child(e.Name))
}
