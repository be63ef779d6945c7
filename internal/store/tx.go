package store

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
)

// Tx is a transaction. It is good only inside the function that it was passed to.
type Tx struct {
	ctx    context.Context
	sql    *sql.Tx
	groups *groupCache
}

// exec runs a statement, and returns how many rows it touched.
func (tx *Tx) exec(statement string, args ...any) (int64, error) {
	values, err := toColumns(args)
	if err != nil {
		return 0, err
	}
	result, err := tx.sql.ExecContext(tx.ctx, statement, values...)
	if err != nil {
		return 0, failed(err)
	}
	touched, err := result.RowsAffected()
	return touched, failed(err)
}

// do is exec for a statement whose count does not matter.
func (tx *Tx) do(statement string, args ...any) error {
	_, err := tx.exec(statement, args...)
	return err
}

// insert adds a row from the pointers that a fields function gives for the columns.
func (tx *Tx) insert(table, columns string, fields []any) error {
	return tx.do("INSERT INTO "+table+" ("+columns+") VALUES ("+placeholders(1, len(fields))+")", fields...)
}

// selectAll runs a query, and scans each row into the fields of a new T.
func selectAll[T any](tx *Tx, fields func(*T) []any, query string, args ...any) ([]T, error) {
	values, err := toColumns(args)
	if err != nil {
		return nil, err
	}
	rows, err := tx.sql.QueryContext(tx.ctx, query, values...)
	if err != nil {
		return nil, failed(err)
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		var row T
		if err := rows.Scan(fromColumns(fields(&row))...); err != nil {
			return nil, fmt.Errorf("unreadable row: %w", err)
		}
		all = append(all, row)
	}
	return all, failed(rows.Err())
}

// selectOne is selectAll for a query with one row at most. It returns ErrNotFound for none.
func selectOne[T any](tx *Tx, fields func(*T) []any, query string, args ...any) (row T, err error) {
	all, err := selectAll(tx, fields, query, args...)
	if err != nil {
		return row, err
	}
	if len(all) == 0 {
		return row, ErrNotFound
	}
	return all[0], nil
}

// value is the fields function of a query with one column.
func value[T any](v *T) []any { return []any{v} }

// placeholders returns "$first, $first+1, ...", count of them.
func placeholders(first, count int) string {
	marks := make([]string, count)
	for i := range marks {
		marks[i] = fmt.Sprintf("$%d", first+i)
	}
	return strings.Join(marks, ", ")
}

// filter builds a WHERE clause. Values only ever travel as arguments.
type filter struct {
	conditions []string
	args       []any
}

// bind adds an argument and returns its placeholder.
func (f *filter) bind(v any) string {
	f.args = append(f.args, v)
	return placeholders(len(f.args), 1)
}

// bindAll adds arguments and returns their placeholders, for an IN list.
func bindAll[T any](f *filter, values []T) string {
	first := len(f.args) + 1
	for _, v := range values {
		f.args = append(f.args, v)
	}
	return placeholders(first, len(values))
}

func (f *filter) and(condition string) { f.conditions = append(f.conditions, condition) }

func (f *filter) where() string {
	if len(f.conditions) == 0 {
		return "TRUE"
	}
	return strings.Join(f.conditions, " AND ")
}
