package store

import (
	"context"
	"fmt"
)

const (
	// moveStep is how many pages one transaction clears at the end of a table.
	moveStep = 32
	// maxMoves bounds the updates that it takes to fill a nearly empty page with old versions of its rows.
	maxMoves = 64
)

func (u URL) pruner() (*Pruner, error) {
	p, err := u.connect()
	if err != nil {
		return nil, err
	}
	db := newDB(p)
	return &Pruner{db, func(ctx context.Context, _ bool) error {
		for _, table := range []string{"loans", "events"} {
			if err := p.shrink(ctx, db, table); err != nil {
				return err
			}
		}
		return nil
	}}, nil
}

// shrink does without VACUUM FULL, which would lock the table throughout. A plain VACUUM cuts off only the empty pages at
// a table's end, and the oldest rows were at its start. So the last rows are first moved into the space that those left.
func (p *postgres) shrink(ctx context.Context, db *DB, table string) error {
	if err := p.maintain(ctx, `VACUUM (INDEX_CLEANUP ON) `+table); err != nil {
		return err
	}
	var pages, needed int64
	err := db.scan(ctx, func(tx *Tx) error {
		_, err := selectOne(tx, func(*struct{}) []any { return []any{&pages, &needed} },
			`SELECT pg_relation_size('`+table+`') / size, bytes * 11 / 10 / size + 1
			FROM (SELECT coalesce(sum(pg_column_size(t.*) + 8), 0) AS bytes, current_setting('block_size')::bigint AS size FROM `+table+` AS t) AS used`)
		return err
	})
	if err != nil {
		return err
	}
	for end := pages; end > needed; end -= moveStep {
		if err := db.Update(ctx, func(tx *Tx) error { return tx.clearPages(table, max(end-moveStep, needed), end) }); err != nil {
			return err
		}
	}
	// An interrupted REINDEX leaves copies of indexes behind.
	var leftovers []string
	err = db.View(ctx, func(tx *Tx) (err error) {
		leftovers, err = selectAll(tx, value[string], `SELECT 'DROP INDEX CONCURRENTLY ' || indexrelid::regclass FROM pg_index
			WHERE indrelid = '`+table+`'::regclass AND NOT indisvalid AND indexrelid::regclass::text ~ '_cc(new|old)[0-9]*$'`)
		return err
	})
	if err != nil {
		return err
	}
	return p.maintain(ctx, append(leftovers, `REINDEX TABLE CONCURRENTLY `+table, `VACUUM (INDEX_CLEANUP ON) `+table)...)
}

// clearPages moves the rows off some pages. An update writes a row to another page only when its own is full, and the
// versions that one transaction leaves fill it.
func (tx *Tx) clearPages(table string, first, end int64) error {
	move := fmt.Sprintf(`UPDATE %s SET id = id WHERE ctid >= '(%d,0)' AND ctid < '(%d,0)'`, table, first, end)
	for range maxMoves {
		if moved, err := tx.exec(move); err != nil || moved == 0 {
			return err
		}
	}
	return nil
}

// maintain runs statements that cannot be part of a transaction.
func (p *postgres) maintain(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := p.pool.ExecContext(ctx, statement); err != nil {
			return failed(err)
		}
	}
	return nil
}
