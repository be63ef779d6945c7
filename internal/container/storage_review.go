package container

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/store"
)

const (
	addressSetting store.SettingName = "public_url"      // the address that the groups were made under
	leftSetting    store.SettingName = "public_url_left" // when a server first ran under another, in RFC 3339

	// addressNotice is how long a change of address is warned of, before it counts as meant.
	addressNotice = 30 * 24 * time.Hour
)

// ReviewAddress doubts an address other than the one that the groups were made under.
func ReviewAddress(tx *store.Tx, base address.Base, now time.Time) ([]Doubt, error) {
	old, _ := tx.SettingOrEmpty(addressSetting) // a transaction repeats its failure at the next statement
	left, _ := tx.SettingOrEmpty(leftSetting)
	used, err := tx.HasGroups()
	since, unset := time.Parse(time.RFC3339, left)
	if unset != nil {
		since = now
	}
	if !used || old == "" || base.Names(old, "") || now.Sub(since) >= addressNotice {
		return nil, err
	}
	return []Doubt{{
		Key: "public_url",
		Problem: fmt.Sprintf("the groups were made under %s, and the public URL is now %s, so the addresses that users have saved, "+
			"and those in receipts and lent proxies, lead elsewhere", old, base),
		Advice: "set it back or, if the move is meant, tell the users; this warning ends at " + access.Stamp(since.Add(addressNotice)),
	}}, err
}

// reviewStorage records the service's name and address, and returns the doubts about its database. A server that can only
// read is still of use, so a failure to write is a doubt too.
func (c *Container) reviewStorage(ctx context.Context) (doubts []Doubt) {
	err := c.db.Update(ctx, func(tx *store.Tx) (err error) {
		if doubts, err = ReviewAddress(tx, c.base, c.now()); err != nil {
			return err
		}
		if len(doubts) == 0 {
			return cmp.Or(tx.NameService(), tx.PutSetting(addressSetting, c.base.String()), tx.PutSetting(leftSetting, ""))
		}
		if left, err := tx.SettingOrEmpty(leftSetting); left != "" || err != nil {
			return err
		}
		return tx.PutSetting(leftSetting, c.now().UTC().Format(time.RFC3339))
	})
	if err != nil {
		doubts = append(doubts, Doubt{
			Key: c.config.DatabaseKey(), Fatal: true, Problem: "the database takes no change, so nothing can be lent or removed: " + err.Error(),
			Advice: "run: gridshare admin check",
		})
	}
	return doubts
}

// DatabaseKey returns the key that says where the database is.
func (c *Config) DatabaseKey() string {
	if c.Database != "" {
		return "database"
	}
	return "data"
}

// writeCheck returns a function that fails while changes are refused, or go to a file that has been deleted.
func (c *Container) writeCheck() func(context.Context) error {
	file := c.databaseFile()
	opened, _ := os.Stat(file) // there is none with PostgreSQL
	return func(ctx context.Context) error {
		if present, err := os.Stat(file); opened != nil && (err != nil || !os.SameFile(opened, present)) {
			return fmt.Errorf("%s has been deleted or replaced, so changes are lost when the server stops", file)
		}
		return c.db.CheckWritable(ctx, c.now())
	}
}

// databaseFile returns "" for PostgreSQL.
func (c *Container) databaseFile() string {
	if c.config.Database != "" {
		return ""
	}
	return filepath.Join(c.config.Data, databaseFile)
}
