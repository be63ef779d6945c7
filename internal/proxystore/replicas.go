package proxystore

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/store"
)

// Replicas tell the database which master keys they have, so that a rotation can wait until all have the new one.
// Safety does not rest on it: a replica without the key refuses what needs it, until its file arrives.
const (
	replicasSetting store.SettingName = "replicas"

	announceInterval = 20 * time.Second // when nothing has changed
	replicaTimeout   = time.Minute      // how long a silent replica is taken to be running
)

type announcement struct {
	Keys []KeyID   `json:"keys"`
	Time time.Time `json:"time"`
}

// announcements returns those of the running replicas, by name.
func announcements(tx *store.Tx, now time.Time) (map[string]announcement, error) {
	all := map[string]announcement{}
	text, err := tx.Setting(replicasSetting)
	if errors.Is(err, store.ErrNotFound) {
		return all, nil
	} else if err != nil {
		return nil, err
	}
	err = json.Unmarshal([]byte(text), &all)
	maps.DeleteFunc(all, func(_ string, a announcement) bool { return now.Sub(a.Time) > replicaTimeout })
	return all, err
}

// Announce records which keys a replica has. It seldom writes, so call it every few seconds. It returns an error while
// the replica's file is unusable or lacks the key that seals.
func (m *MasterKey) Announce(ctx context.Context, db *store.DB, replica string, now time.Time) error {
	_, unusable := m.current()
	ids := m.IDs()
	var wrong error
	err := db.Update(ctx, func(tx *store.Tx) error {
		wrong = m.Vet(tx)
		all, err := announcements(tx, now)
		if last := all[replica]; err != nil || slices.Equal(last.Keys, ids) && now.Sub(last.Time) < announceInterval {
			return err
		}
		all[replica] = announcement{Keys: ids, Time: now.UTC()}
		text, err := json.Marshal(all)
		if err != nil {
			return err
		}
		return tx.PutSetting(replicasSetting, string(text))
	})
	if err != nil {
		return err
	}
	return errors.Join(unusable, wrong)
}

// ReplicasLacking names the running replicas that have not announced a key.
func ReplicasLacking(ctx context.Context, db *store.DB, id KeyID, now time.Time) (names []string, err error) {
	err = db.View(ctx, func(tx *store.Tx) error {
		all, err := announcements(tx, now)
		maps.DeleteFunc(all, func(_ string, a announcement) bool { return slices.Contains(a.Keys, id) })
		names = slices.Sorted(maps.Keys(all))
		return err
	})
	return names, err
}
