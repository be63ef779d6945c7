package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A listing for the console is held in memory to be sorted, while a browser waits.
const (
	maxBrowsedFiles = 10_000
	browseTimeout   = time.Minute
)

var errListingFull = errors.New("the listing is full")

// Browse lists the wanted names at an escaped path of the gateway. It is decided, and entered in the ledger, as the
// caller's PROPFIND.
func (g *Gateway) Browse(ctx context.Context, caller access.Caller, target string, wanted func(name string) bool) (groups.Listing, error) {
	r := request{method: methodPropfind}
	var err error
	if r.group, r.at, err = parseTarget(target); err != nil {
		g.Groups.AuditGatewayRefusal(ctx, caller, r.forDecision(), err)
		return groups.Listing{}, err
	}
	if err := g.running.enter(caller.User, ""); err != nil {
		return groups.Listing{}, err
	}
	defer g.running.leave(caller.User, "")
	loan, err := g.Groups.OpenGatewayLoan(ctx, caller, r.forDecision())
	if err != nil {
		return groups.Listing{}, err
	}
	t := &transfer{gateway: g, caller: caller, request: r, loan: loan}
	listing, err := t.collect(ctx, wanted)
	if err = cmp.Or(loan.Recorded(), err); err == nil {
		err = g.Groups.CheckGatewayLoan(ctx, caller, loan) // the storage may have taken a while
	}
	if err != nil {
		ended := failed(err)
		g.Groups.CloseGatewayLoan(ctx, caller, loan, ended.status, 0, ended.denial())
		return groups.Listing{}, ended.asRefusal()
	}
	g.Groups.CloseGatewayLoan(ctx, caller, loan, http.StatusMultiStatus, 0, nil)
	return listing, nil
}

func (t *transfer) collect(ctx context.Context, wanted func(string) bool) (listing groups.Listing, err error) {
	ctx, cancel := context.WithTimeout(ctx, browseTimeout)
	defer cancel()
	if err := t.openStorage(ctx); err != nil {
		return listing, err
	}
	path := t.request.at.path
	add := func(e backend.Entry) {
		file := groups.File{Name: e.Name, IsDir: e.IsDir, Size: e.Size, Modified: e.Modified}
		if e.Problem != nil {
			file.Problem = failed(e.Problem).text
		}
		listing.Files = append(listing.Files, file)
	}
	self, err := t.stat(ctx, path)
	if err == nil && !self.IsDir {
		self.Name, listing.IsFile = path.Name(), true
		add(*self)
	} else if err == nil {
		err = t.storage.List(ctx, path, func(e backend.Entry) error {
			if !wanted(e.Name) {
				return nil
			}
			if listing.Incomplete = len(listing.Files) == maxBrowsedFiles; listing.Incomplete {
				return errListingFull
			}
			e.Problem = t.checkMember(path, e)
			add(e)
			return nil
		})
	}
	switch {
	case listing.Incomplete:
		return listing, nil
	case err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded):
		return listing, refusal.TransferStalled.Errorf("the storage took too long over this directory; list it with: gridshare ls URL")
	}
	return listing, err
}

// Inspect is a groups.Inspector.
func (s *Storage) Inspect(ctx context.Context, lender *gsi.Credential, share, what resource.URL) (directory bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	for _, name := range what.Segments() {
		if err := backend.CheckName(name); err != nil {
			return false, err
		}
	}
	entry, err := s.statWithin(ctx, lender, share, backend.PathOf(what))
	if _, declined := errors.AsType[backend.Kind](err); declined {
		why, _ := refusal.From(failed(err).asRefusal())
		return false, why.Code.Errorf("%s: %s", what, why.Message)
	} else if err != nil {
		return false, backend.Unreachable(what.HostPort(), err)
	}
	return entry.IsDir, nil
}

// statWithin describes a path, unless it leads out of the share.
func (s *Storage) statWithin(ctx context.Context, lender *gsi.Credential, share resource.URL, path backend.Path) (backend.Entry, error) {
	if err := backend.CheckPath(backend.PathOf(share), path); err != nil {
		return backend.Entry{}, err
	}
	storage, err := s.open(lender, share)
	if err != nil {
		return backend.Entry{}, err
	}
	entry, err := storage.Stat(ctx, path)
	return entry, notFoundBeneathFile(err)
}

// asRefusal returns a failure in the form that the other doors show.
func (o outcome) asRefusal() error {
	switch {
	case o.ours:
		return o.cause
	case o.refusal != nil:
		return o.refusal
	case o.status == http.StatusNotFound:
		return refusal.NotShared.Errorf("%s", o.text)
	case o.status < http.StatusInternalServerError:
		return refusal.NoNativeAccess.Errorf("%s", o.text)
	}
	return refusal.BadStorageAnswer.Errorf("%s", o.text)
}
