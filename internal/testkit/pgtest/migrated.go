package pgtest

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

const (
	disconnectOthers = `SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
		WHERE datname = current_database() AND pid <> pg_backend_pid();`

	// schemaDigest changes with any table, column, index, trigger, constraint or record of a migration.
	schemaDigest = `SELECT md5(string_agg(xmin::text, ',' ORDER BY xmin::text)) FROM (SELECT xmin FROM pg_class
		UNION ALL SELECT xmin FROM pg_attribute UNION ALL SELECT xmin FROM pg_trigger
		UNION ALL SELECT xmin FROM pg_constraint UNION ALL SELECT xmin FROM goose_db_version) AS catalog`

	// deleteRows turns off foreign keys, so that the order of the tables does not matter.
	deleteRows = `SET session_replication_role = replica; DO $$ DECLARE name text; BEGIN
		FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename <> 'goose_db_version' LOOP
			EXECUTE format('DELETE FROM %I', name);
		END LOOP; END $$`
)

type migratedDatabase struct{ url, digest string }

var migrated = make(chan migratedDatabase, 32)

// Migrated is Database with the tables that migrate makes, and no rows. Unless the test changes the tables, the
// database goes to a later test, since migrating takes longer than most tests do. Always pass the same migrate.
func Migrated(t testing.TB, migrate func(url string) error) string {
	t.Helper()
	requirePrograms(t)
	cluster, err := shared()
	require.NoError(t, err)
	var db migratedDatabase
	select {
	case db = <-migrated:
	default:
		db.url = cluster.Database(t)
		require.NoError(t, migrate(db.url))
		db.digest, err = clearRows(db.url)
		require.NoError(t, err)
	}
	t.Cleanup(func() {
		if digest, err := clearRows(db.url); err == nil && digest == db.digest {
			select {
			case migrated <- db:
			default:
			}
		}
	})
	return db.url
}

// clearRows empties the tables, and returns the digest of the schema.
func clearRows(url string) (digest string, err error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, disconnectOthers+deleteRows); err != nil {
		return "", err
	}
	err = conn.QueryRow(ctx, schemaDigest).Scan(&digest)
	return digest, err
}
