package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/proxystore"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// RestoreOptions are what an administrator tells a restore.
type RestoreOptions struct {
	Replace    bool // overwrite what the database holds
	MissingKey bool // go on without a master key that the backup's proxies need
	DryRun     bool
}

// Restored is what a restore did or, in a dry run, would do.
type Restored struct {
	Copy
	store.Difference
	DryRun   bool    `json:"dry_run"`
	NeedsKey bool    `json:"needs_key"` // some stored proxies are of no use without a master key that is missing
	Damaged  []error `json:"-"`         // one for each stored key that is damaged

	SealsWith  proxystore.KeyID `json:"seals_with,omitzero"`  // the key in force afterwards, unless that is missing
	RetiredKey proxystore.KeyID `json:"retired_key,omitzero"` // the one that the database sealed with, if the backup has retired it
	NewerKey   proxystore.KeyID `json:"newer_key,omitzero"`   // the key file's first, if neither side has used it
}

// Restore loads a backup, after checking that it is whole and that the master key fits it. The master key that is in force
// stays so, unless the backup shows that it has been retired.
func Restore(ctx context.Context, storage container.Storage, file string, options RestoreOptions, now time.Time) (Restored, error) {
	backup, err := store.OpenBackup(ctx, file)
	if err != nil {
		return Restored{}, err
	}
	defer backup.Close()
	r := &restoration{Restored: Restored{DryRun: options.DryRun}, now: now, mayLackKey: options.MissingKey}
	if err := r.findKey(ctx, storage, backup); err != nil {
		return Restored{}, err
	}
	how := store.RestoreOptions{Replace: options.Replace, Now: now, Before: r.before, After: r.after}
	if options.DryRun {
		r.Difference, err = backup.Preview(ctx, storage.Database, how)
	} else if err = makeDataDirectory(storage); err == nil {
		r.Difference, err = backup.Restore(ctx, storage.Database, how)
		err = errors.Join(err, handOverData(storage))
	}
	if errors.Is(err, store.ErrNotEmpty) {
		return r.Restored, fmt.Errorf("%s: %w; see with --dry-run what would change, and give --force to replace it", storage.Database, err)
	}
	return r.Restored, adviseOnTarget(err, storage.Database)
}

type restoration struct {
	Restored
	now        time.Time
	mayLackKey bool
	master     *proxystore.MasterKey // nil if it is lost
	keys       proxystore.KeyHistory
}

const ifBackupKeyIsLost = "if the key is lost for good, give --allow-missing-key, and then run: gridshare admin reset-key --yes"

func (r *restoration) findKey(ctx context.Context, storage container.Storage, backup *store.Backup) error {
	var sealing proxystore.KeyID
	err := backup.DB().View(ctx, func(tx *store.Tx) (err error) {
		if r.keys, err = proxystore.ReadKeyHistory(tx); err == nil {
			sealing, err = proxystore.SealingKey(tx)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.Copy = describe(backup, sealing)
	if r.master, err = proxystore.LoadMasterKey(storage.MasterKey); proxystore.IsLost(err) && r.mayLackKey {
		r.NeedsKey = true
		return nil
	} else if err != nil {
		return fmt.Errorf("master_key: %w; a backup does not hold its master key, so put that in place first; %s", err, ifBackupKeyIsLost)
	}
	if backup.DB().View(ctx, r.master.Vet) != nil && !r.mayLackKey {
		return fmt.Errorf("wrong master key: the backup is sealed with key %s, and %s has only %s; add the right one as its last line; %s",
			sealing, storage.MasterKey, r.master.IDs(), ifBackupKeyIsLost)
	}
	survey, err := r.master.Survey(ctx, backup.DB())
	if missing := missingKey(survey); missing != nil && !r.mayLackKey {
		return fmt.Errorf("the backup was taken during a rotation, and also needs key %s; add it to %s; %s", missing.ID, missing.File, ifBackupKeyIsLost)
	}
	for _, why := range survey.Unopened {
		if _, missing := errors.AsType[*proxystore.MissingKeyError](why); missing {
			r.NeedsKey = true
		} else {
			r.Damaged = append(r.Damaged, why)
		}
	}
	return err
}

// before chooses the key that is to seal.
func (r *restoration) before(live *store.Tx) error {
	keys, err := proxystore.ReadKeyHistory(live)
	if err != nil {
		return err
	}
	r.keys = r.keys.Then(keys)
	if inForce, _ := proxystore.SealingKey(live); r.keys.HasRetired(inForce) { // it has just been read
		r.RetiredKey = inForce
	}
	if r.master == nil {
		return nil
	}
	if r.SealsWith, err = r.master.Current(r.keys); err != nil && r.mayLackKey {
		r.master, r.NeedsKey = nil, true
		return nil
	} else if err != nil {
		return fmt.Errorf("%w, after a restore with --allow-missing-key", err)
	}
	if newest := r.master.IDs()[0]; newest != r.SealsWith && !r.keys.HasRetired(newest) {
		r.NewerKey = newest
	}
	return nil
}

// after keeps the master key, and records the restore. Each user whose withdrawal it undoes gets a row that she can read.
func (r *restoration) after(tx *store.Tx, d store.Difference) (err error) {
	if r.master == nil {
		err = r.keys.Write(tx)
	} else {
		_, err = r.master.PutInForce(tx, r.keys)
	}
	if err != nil {
		return err
	}
	from := "the data is back as of " + access.Stamp(r.Taken)
	undone := map[store.Kind]int{}
	for _, change := range d.Changes {
		if change.Effect == store.Undone {
			undone[change.Kind]++
		}
		if user, err := gsi.ParseDN(change.User); err == nil && change.Kind == store.KindWithdrawal {
			detail := from + ", which undoes a withdrawal; repeat it with: gridshare withdraw"
			if err := audit(tx, r.now, access.Event{Action: access.ActionRestore, User: user, Detail: detail}); err != nil {
				return err
			}
		}
	}
	return audit(tx, r.now, access.Event{Action: access.ActionRestore, Detail: fmt.Sprintf(
		"%s; undone bans: %d, withdrawals: %d; dropped loans: %d, audit rows: %d; kept loans that are still out: %d",
		from, undone[store.KindBan], undone[store.KindWithdrawal], d.DroppedLoans, d.DroppedEvents, d.KeptLoans)})
}

// audit records what an administrator's command did.
func audit(tx *store.Tx, now time.Time, event access.Event) error {
	event.ID, event.Time = groups.NewID[access.EventID](), now
	return tx.AddEvent(event)
}
