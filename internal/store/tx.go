package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"
)

// Tx is a transaction. It is good only inside the function that it was passed to.
// Once a statement has failed, so does every later one, and the transaction too, whatever its function returns.
type Tx struct {
	ctx     context.Context
	conn    conn
	dialect dialect
	groups  *groupCache
	sealer  Sealer
	failure error
}

// fail notes err, unless it is nil, and returns the transaction's first failure.
func (tx *Tx) fail(err error) error {
	if tx.failure == nil {
		tx.failure = failed(err)
	}
	return tx.failure
}

// values returns the arguments of the next statement as the drivers take them, if there may be a next statement.
// Cancellation is noticed here and between rows, which costs no goroutine and spoils no connection.
func (tx *Tx) values(args []any) ([]any, error) {
	if err := tx.fail(tx.ctx.Err()); err != nil {
		return nil, err
	}
	return toColumns(args)
}

// exec runs a statement, and returns how many rows it touched.
func (tx *Tx) exec(statement string, args ...any) (int64, error) {
	values, err := tx.values(args)
	if err != nil {
		return 0, err
	}
	if err := tx.sealCurrently(statement, values); err != nil {
		return 0, err
	}
	result, err := tx.conn.exec(statement, values...)
	if err != nil {
		return 0, tx.fail(err)
	}
	touched, err := result.RowsAffected()
	return touched, tx.fail(err)
}

// each runs a query, and calls row for each of its rows. row must run no statement of this transaction.
func (tx *Tx) each(query string, args []any, row func(*sql.Rows) error) error {
	values, err := tx.values(args)
	if err != nil {
		return err
	}
	failure := tx.conn.query(query, values, func(rows *sql.Rows) bool {
		if err = tx.fail(tx.ctx.Err()); err == nil {
			err = row(rows)
		}
		return err == nil
	})
	return cmp.Or(tx.fail(failure), err)
}

// eachRow is the body of a conn's query.
func eachRow(rows *sql.Rows, row func(*sql.Rows) bool) error {
	defer rows.Close()
	for rows.Next() {
		if !row(rows) {
			break
		}
	}
	return rows.Err()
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
	var all []T
	err := tx.each(query, args, func(rows *sql.Rows) error {
		var row T
		if err := rows.Scan(fromColumns(fields(&row))...); err != nil {
			return fmt.Errorf("unreadable row: %w", err)
		}
		all = append(all, row)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return all, nil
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
	marks := make([]byte, 0, count*len("$10, "))
	for i := range count {
		marks = strconv.AppendInt(append(marks, ", $"...), int64(first+i), 10)
	}
	return strings.TrimPrefix(string(marks), ", ")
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
