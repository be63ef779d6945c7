package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
)

// table describes one table. Backups, moves and dumps work from these descriptions, so they cover new migrations too.
type table struct {
	name        string
	columns     []column
	foreignKeys []foreignKey
}

type column struct{ name, kind string }

// A foreignKey lists its columns, and those of the table that it refers to, with commas between them.
type foreignKey struct{ columns, parent, parentColumns string }

// schemas holds the []table of each Format that has been asked for.
var schemas sync.Map

// schemaOf returns the tables of a format, each after its parents. The result is shared, and must not be changed.
func schemaOf(ctx context.Context, format Format) ([]table, error) {
	if known, ok := schemas.Load(format); ok {
		return known.([]table), nil
	}
	tables, err := readSchema(ctx, format)
	if err == nil {
		schemas.Store(format, tables)
	}
	return tables, err
}

// readSchema migrates a scratch database in memory, and describes its tables.
func readSchema(ctx context.Context, format Format) (tables []table, err error) {
	memory := newSingleConn(":memory:")
	scratch := newDB(memory)
	defer func() { err = errors.Join(err, scratch.Close()) }()
	if err := memory.migrate(ctx, format); err != nil {
		return nil, err
	}
	err = scratch.View(ctx, func(tx *Tx) error {
		tables, err = tx.sqliteTables()
		return err
	})
	if err != nil {
		return nil, err
	}
	return parentsFirst(tables)
}

func (tx *Tx) sqliteTables() ([]table, error) {
	tables, err := selectAll(tx, func(t *table) []any { return []any{&t.name} },
		`SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*' AND name <> 'goose_db_version' ORDER BY name`)
	if err != nil {
		return nil, err
	}
	for i := range tables {
		t := &tables[i]
		t.columns, err = selectAll(tx, func(c *column) []any { return []any{&c.name, &c.kind} },
			`SELECT name, type FROM pragma_table_info($1) ORDER BY cid`, t.name)
		if err != nil {
			return nil, err
		}
		t.foreignKeys, err = selectAll(tx, func(k *foreignKey) []any { return []any{&k.columns, &k.parent, &k.parentColumns} },
			`SELECT group_concat("from"), "table", group_concat("to") FROM pragma_foreign_key_list($1) GROUP BY id`, t.name)
		if err != nil {
			return nil, err
		}
	}
	return tables, nil
}

func parentsFirst(left []table) (ordered []table, err error) {
	waits := func(t table) bool {
		return slices.ContainsFunc(t.foreignKeys, func(key foreignKey) bool {
			return slices.ContainsFunc(left, func(other table) bool { return other.name == key.parent })
		})
	}
	for len(left) > 0 {
		next := slices.IndexFunc(left, func(t table) bool { return !waits(t) })
		if next < 0 {
			return nil, fmt.Errorf("the foreign keys of %s go in a circle", left[0].name)
		}
		ordered = append(ordered, left[next])
		left = slices.Delete(left, next, next+1)
	}
	return ordered, nil
}

func (t table) columnList() string {
	names := make([]string, len(t.columns))
	for i, c := range t.columns {
		names[i] = c.name
	}
	return strings.Join(names, ", ")
}

// eachRowOf calls row with every row of a table, in no order. A value is nil, int64, bool, string or []byte, and the
// same from every database.
func (tx *Tx) eachRowOf(t table, row func([]any) error) error {
	return tx.eachRowWhere(t, `TRUE`, nil, row)
}

func (tx *Tx) eachRowWhere(t table, condition string, args []any, row func([]any) error) error {
	return tx.each(`SELECT `+t.columnList()+` FROM `+t.name+` WHERE `+condition, args, func(rows *sql.Rows) error {
		values, fields := make([]any, len(t.columns)), make([]any, len(t.columns))
		for i := range values {
			fields[i] = &values[i]
		}
		if err := rows.Scan(fields...); err != nil {
			return fmt.Errorf("unreadable row in %s: %w", t.name, err)
		}
		for i, c := range t.columns {
			switch v := values[i].(type) {
			case int64:
				if c.kind == "BOOLEAN" {
					values[i] = v != 0
				}
			case []byte:
				if v == nil {
					values[i] = []byte{} // nil would be written as NULL
				}
			}
		}
		return row(values)
	})
}

// Dump is the content of a database, for comparing and searching: by table, one line for each row, sorted. A line is
// NAME=VALUE for each column, with text as it is and bytes in hexadecimal. It is the same from every kind of database.
type Dump map[string][]string

// Dump reads the whole database into memory.
func (db *DB) Dump(ctx context.Context) (Dump, error) {
	dump := Dump{}
	return dump, db.scan(ctx, func(tx *Tx) error {
		_, tables, err := tx.schema()
		if err != nil {
			return err
		}
		for _, t := range tables {
			lines := []string{}
			err := tx.eachRowOf(t, func(row []any) error {
				cells := make([]string, len(row))
				for i, cell := range row {
					if blob, ok := cell.([]byte); ok {
						cell = fmt.Sprintf("%x", blob)
					}
					cells[i] = fmt.Sprintf("%s=%v", t.columns[i].name, cell)
				}
				lines = append(lines, strings.Join(cells, " "))
				return nil
			})
			if err != nil {
				return err
			}
			slices.Sort(lines)
			dump[t.name] = lines
		}
		return nil
	})
}

// schema returns the format and the tables that the database has.
func (tx *Tx) schema() (Format, []table, error) {
	format, err := tx.format()
	if err != nil {
		return 0, nil, err
	}
	tables, err := schemaOf(tx.ctx, format)
	return format, tables, err
}
