package store

// SettingName names a value that the whole installation shares.
type SettingName string

// Setting returns a value, or ErrNotFound.
func (tx *Tx) Setting(name SettingName) (string, error) {
	return selectOne(tx, value[string], `SELECT value FROM settings WHERE name = $1`, name)
}

// PutSetting sets a value.
func (tx *Tx) PutSetting(name SettingName, text string) error {
	return tx.do(`INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value`, name, text)
}
