package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
)

// replicaPoll is how often a rotation looks whether the replicas have the new key.
const replicaPoll = 250 * time.Millisecond

// Rotation replaces the master key while the service runs.
type Rotation struct {
	Storage container.Storage
	Now     func() time.Time
	Wait    time.Duration           // for every replica to get the new key
	Waiting func(replicas []string) // called whenever the set of replicas without the key changes
}

// Rotated is the outcome of a rotation.
type Rotated struct {
	MasterKey proxystore.KeyID   `json:"master_key"`
	Keys      int                `json:"keys"`    // how many stored keys it seals
	Retired   []proxystore.KeyID `json:"retired"` // the file's other keys, which open nothing in the database now
	Damaged   []error            `json:"-"`       // one for each stored key that no master key opens
}

// Run makes a rotation, or finishes one that was interrupted.
func (r Rotation) Run(ctx context.Context) (Rotated, error) {
	master, db, err := r.open(ctx)
	if err != nil {
		return Rotated{}, err
	}
	defer db.Close()
	next, err := master.Prepare(ctx, db)
	if err != nil {
		return Rotated{}, err
	}
	survey, err := r.finish(ctx, db, master, next)
	if err != nil {
		return Rotated{}, fmt.Errorf("%w\nthe rotation to key %s is unfinished; keep every line of %s, and run this command again",
			err, next, r.Storage.MasterKey)
	}
	if missing := missingKey(survey); missing != nil {
		return Rotated{}, fmt.Errorf("key %s seals now, but some stored keys could not be brought under it: %w, and run this command again", next, missing)
	}
	retired := slices.DeleteFunc(master.IDs(), func(id proxystore.KeyID) bool { return id == next })
	return Rotated{MasterKey: next, Keys: survey.Opened[next], Retired: retired, Damaged: survey.Unopened}, nil
}

// open neither makes a database nor migrates one, which an older server may be using.
func (r Rotation) open(ctx context.Context) (*proxystore.MasterKey, *store.DB, error) {
	found, err := inspect(ctx, r.Storage)
	if err != nil {
		return nil, nil, err
	}
	format, err := found.Format(ctx)
	if err := errors.Join(err, found.Close()); err != nil {
		return nil, nil, err
	}
	if format != store.CurrentFormat {
		return nil, nil, fmt.Errorf("the database has the older format %d; start this release's server on it first", format)
	}
	master, err := r.Storage.LoadMasterKey()
	if err != nil {
		return nil, nil, err
	}
	db, err := r.Storage.Open(ctx, master)
	return master, db, err
}

func (r Rotation) finish(ctx context.Context, db *store.DB, master *proxystore.MasterKey, next proxystore.KeyID) (survey proxystore.Survey, err error) {
	if err := r.awaitReplicas(ctx, db, next); err != nil {
		return survey, err
	}
	if err := master.Switch(ctx, db, next); err != nil {
		return survey, err
	}
	if err := master.Reseal(ctx, db); err != nil {
		return survey, err
	}
	if survey, err = master.Survey(ctx, db); err == nil && (survey.Sealing != next || master.Rotating(survey)) {
		err = errors.New("another rotation or a restore came in between")
	}
	return survey, err
}

func (r Rotation) awaitReplicas(ctx context.Context, db *store.DB, key proxystore.KeyID) error {
	deadline := r.Now().Add(r.Wait)
	var told []string
	for {
		lacking, err := proxystore.ReplicasLacking(ctx, db, key, r.Now())
		if err != nil || len(lacking) == 0 {
			return err
		}
		if !r.Now().Before(deadline) {
			return fmt.Errorf("these replicas lack the new key, so copy %s to them: %s", r.Storage.MasterKey, strings.Join(lacking, ", "))
		}
		if !slices.Equal(lacking, told) {
			told = lacking
			r.Waiting(lacking)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(replicaPoll):
		}
	}
}
