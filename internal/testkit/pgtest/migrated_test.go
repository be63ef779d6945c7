package pgtest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
)

func TestAMigratedDatabaseIsReusedEmptyUnlessItsTablesChange(t *testing.T) {
	use := func(statements string) (url string) {
		t.Run("user", func(t *testing.T) {
			url = pgtest.Migrated(t, func(url string) error {
				pgtest.Exec(t, url, `CREATE TABLE goose_db_version (id int); CREATE TABLE things (id int PRIMARY KEY)`)
				return nil
			})
			pgtest.Exec(t, url, `INSERT INTO things (id) VALUES (1);`+statements) // fails if an earlier row is left
		})
		return url
	}
	first := use(``)
	if first == "" {
		t.Skip("there is no PostgreSQL")
	}
	assert.Equal(t, first, use(`ALTER TABLE things RENAME id TO other`))
	assert.NotEqual(t, first, use(``))
}
