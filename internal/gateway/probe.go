package gateway

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// probeTimeout bounds the wait of a lender who is sharing.
const probeTimeout = 30 * time.Second

// Probe is a groups.Prober: it returns a refusal unless the storage shows the resource to the lender's proxy.
func (s *Storage) Probe(ctx context.Context, lender *gsi.Credential, what resource.URL) error {
	at, err := parsePlace(what.String())
	if err != nil {
		return refusal.UnsafePath.Errorf("%v", err)
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	err = s.open(lender, what).probe(ctx, at)
	if err != nil {
		s.log.Info("a share failed its trial", "resource", what, "reason", edge.Clip(err.Error()))
	}
	if errors.Is(err, errHungUp) {
		return refusal.NoNativeAccess.Errorf("%s %v; check that your own proxy can read %s", what.HostPort(), errHungUp, what)
	}
	return err
}

func (s storage) probe(ctx context.Context, at place) error {
	listed, err := s.propfind(ctx, at, "0")
	if err != nil {
		return err
	}
	defer discard(listed)
	if listed.StatusCode == http.StatusMultiStatus {
		if answer, err := readMultistatus(listed.Body, listed.Request.URL); err == nil && answer.first.Status < http.StatusBadRequest {
			return nil
		}
	}
	found, err := s.do(ctx, call{method: http.MethodHead, at: at})
	if err != nil {
		return err
	}
	discard(found)
	switch {
	case succeeded(found):
		return nil
	case listed.Header.Get(refusalHeader) == refusal.GatewayChained.Name:
		return refusal.GatewayChained.Errorf("%s is a gateway's address, and access that comes through a group cannot be shared on", at)
	case found.StatusCode >= http.StatusInternalServerError:
		return refusal.BadStorageAnswer.Errorf("the storage answered %s for %s; try again later", statusText(found), at)
	}
	return refusal.NoNativeAccess.Errorf("the storage answered %s when your stored proxy asked for %s; check the URL, and that you can read it yourself",
		statusText(found), at)
}
