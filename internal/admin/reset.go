package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Reset is what ResetKey did or, in a dry run, would do.
type Reset struct {
	MasterKey proxystore.KeyID `json:"master_key,omitzero"` // the one that seals from now on
	Proxies   []LostProxy      `json:"proxies"`
}

// LostProxy is a proxy that a group held.
type LostProxy struct {
	Group access.GroupName `json:"group"`
	User  gsi.DN           `json:"user"`
	// RemovedAfter is the grace period, where the group's policy removes a member who does not renew.
	RemovedAfter duration.Value `json:"removed_after,omitzero"`
}

// ResetKey lets a service go on after the loss of its master key. It drops the stored keys that the key file cannot open,
// and makes that file if it is gone. The server's next sweep asks the lenders to renew.
func ResetKey(ctx context.Context, storage container.Storage, dryRun bool, now time.Time) (reset Reset, err error) {
	master, err := proxystore.LoadMasterKey(storage.MasterKey)
	if err != nil && !proxystore.IsLost(err) {
		return reset, fmt.Errorf("master_key: %w; the key is there, so let this account read it", err)
	}
	history, err := reset.survey(ctx, storage, master)
	if err != nil || dryRun {
		return reset, err
	}
	made := master == nil
	master, err = proxystore.ProvideMasterKey(storage.MasterKey, fmt.Sprintf("%s.damaged-%d", storage.MasterKey, now.Unix()), history)
	if err == nil && made {
		err = handOver(storage, storage.MasterKey)
	}
	if err != nil {
		return reset, fmt.Errorf(`make a new master key: %w; or put the output of "openssl rand -hex 32" in that file, and try again`, err)
	}
	db, err := store.Open(ctx, storage.Database)
	if err != nil {
		return reset, err
	}
	err = db.UpdateAlone(ctx, func(tx *store.Tx) error { return reset.apply(tx, master, history, now.UTC().Truncate(time.Second)) })
	return reset, errors.Join(err, db.Close(), handOverData(storage))
}

// survey lists the proxies that are lost, and refuses if nothing is. master is nil when its file is.
func (r *Reset) survey(ctx context.Context, storage container.Storage, master *proxystore.MasterKey) (history proxystore.KeyHistory, err error) {
	db, err := inspect(ctx, storage)
	if err != nil {
		return history, err
	}
	defer db.Close()
	err = db.ViewMigrated(ctx, func(tx *store.Tx) error {
		lost, err := master.Unopenable(tx)
		if err != nil {
			return err
		}
		if master != nil && master.Vet(tx) == nil && len(lost) == 0 {
			return fmt.Errorf("no key is lost: %s opens all that is stored; to replace a key that has leaked, run: gridshare admin rotate-key",
				storage.MasterKey)
		}
		for _, key := range lost {
			g, err := holder(tx, key)
			if err != nil {
				return err
			}
			if g != nil {
				r.Proxies = append(r.Proxies, LostProxy{g.Name, key.Owner, removalAfter(g, key.Owner)})
			}
		}
		history, err = proxystore.ReadKeyHistory(tx)
		return err
	})
	slices.SortFunc(r.Proxies, func(a, b LostProxy) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.User.String(), b.User.String()))
	})
	return history, err
}

func removalAfter(g *access.Group, user gsi.DN) duration.Value {
	if p := g.Policy; p.OnViolation == access.SanctionRemove && (p.RequireProxy || p.MinShares > 0) && user != g.Owner {
		return duration.Value(p.GracePeriod)
	}
	return 0
}

// holder returns the group that holds a stored key, or nil.
func holder(tx *store.Tx, key store.SealedKey) (*access.Group, error) {
	stored, err := tx.Delegation(key.Owner, key.ID)
	if err == nil && stored.Group != "" && stored.Fingerprint == key.Fingerprint {
		return tx.Group(stored.Group)
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil // it is still waiting for its proxy
	}
	return nil, err
}

func (r *Reset) apply(tx *store.Tx, master *proxystore.MasterKey, history proxystore.KeyHistory, now time.Time) error {
	lost, err := master.Unopenable(tx)
	if err != nil {
		return err
	}
	for _, key := range lost {
		if err := drop(tx, key, now); err != nil {
			return err
		}
	}
	if r.MasterKey, err = master.PutInForce(tx, history); err != nil {
		return err
	}
	return audit(tx, now, access.Event{
		Action: access.ActionResetKey, Detail: fmt.Sprintf("dropped stored keys: %d; master key %s seals from now on", len(lost), r.MasterKey),
	})
}

func drop(tx *store.Tx, key store.SealedKey, now time.Time) error {
	g, err := holder(tx, key)
	if err != nil {
		return err
	}
	if g == nil {
		return tx.DeleteSealedKey(key)
	}
	if err := tx.SaveGroup(g, g.WithoutProxy(key.Owner, now), now); err != nil {
		return err
	}
	return audit(tx, now, access.Event{
		Action: access.ActionProxyDestroy, Group: g.ID, GroupName: g.Name, User: key.Owner, Detail: "the service's master key was lost",
	})
}
