package store

import (
	"errors"
	"fmt"
)

// SettingName names a value that the whole installation shares.
type SettingName string

// Setting returns a value, or ErrNotFound.
func (tx *Tx) Setting(name SettingName) (string, error) {
	return selectOne(tx, value[string], `SELECT value FROM settings WHERE name = $1`, name)
}

// SettingOrEmpty returns "" for a value that is not set.
func (tx *Tx) SettingOrEmpty(name SettingName) (string, error) {
	return selectOne(tx, value[string], `SELECT coalesce(max(value), '') FROM settings WHERE name = $1`, name)
}

// SettingsWithPrefix returns the values whose names begin with some ASCII text.
func (tx *Tx) SettingsWithPrefix(prefix SettingName) (map[SettingName]string, error) {
	rows, err := selectAll(tx, func(row *[2]string) []any { return []any{&row[0], &row[1]} },
		`SELECT name, value FROM settings WHERE substr(name, 1, $2) = $1`, prefix, len(prefix))
	settings := map[SettingName]string{}
	for _, row := range rows {
		settings[SettingName(row[0])] = row[1]
	}
	return settings, err
}

// PutSetting sets a value.
func (tx *Tx) PutSetting(name SettingName, text string) error {
	return tx.do(`INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, text)
}

// movedSetting says where a database has been moved to.
const movedSetting SettingName = "moved_to"

// CheckNotMoved refuses a database that Move has left behind. Serving from it would bring back what has since been removed.
func (tx *Tx) CheckNotMoved() error {
	to, err := tx.Setting(movedSetting)
	switch {
	case errors.Is(err, ErrNotFound):
		return nil
	case err == nil:
		return fmt.Errorf("this SQLite database has been moved to %s; give that as --database, with --master-key and --public-url", to)
	}
	return err
}
