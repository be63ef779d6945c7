package store

import (
	"bytes"
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"regexp"

	"github.com/pressly/goose/v3"
)

//go:embed migrations/*.sql
var migrations embed.FS

var errNewer = errors.New("from a newer gridshare")

// Format numbers a schema by its last migration.
type Format int64

// CurrentFormat is the format that this release writes.
var CurrentFormat = lastMigration()

func lastMigration() Format {
	names, _ := fs.Glob(migrations, "migrations/*.sql") // the pattern is well formed
	number, err := goose.NumericComponent(names[len(names)-1])
	if err != nil {
		panic(err)
	}
	return Format(number)
}

// A dialect is what little differs in the SQL of the databases.
type dialect struct {
	goose         goose.Dialect
	text          string // the type that TEXT stands for in a migration
	hasSchema     string // asks whether any migration has been begun
	faults        string // asks for what puts the data at risk, a sentence in each row
	lockKey       string // locks the text $1 for this transaction; empty where writers take turns anyway
	rowsPerInsert int    // in a bulk copy
}

// Format returns the format that the database has. A newer one than this release knows is an error.
func (db *DB) Format(ctx context.Context) (format Format, err error) {
	err = db.View(ctx, func(tx *Tx) error {
		format, err = tx.format()
		return err
	})
	return format, err
}

func (tx *Tx) format() (Format, error) {
	var format Format
	found, err := selectOne(tx, value[bool], tx.dialect.hasSchema)
	if found {
		format, err = selectOne(tx, value[Format], `SELECT coalesce(max(version_id), 0) FROM goose_db_version`)
	}
	switch {
	case err != nil:
		return 0, err
	case format == 0:
		return 0, ErrNoDatabase
	case format > CurrentFormat:
		return 0, fmt.Errorf("the database has format %d, %w; this one knows formats up to %d, so upgrade it", format, errNewer, CurrentFormat)
	}
	return format, nil
}

var textType = regexp.MustCompile(`\bTEXT\b`)

// dialectFiles gives goose the migrations with TEXT replaced by a dialect's own type.
type dialectFiles struct{ text string }

func (d dialectFiles) Open(name string) (fs.File, error) {
	file, err := migrations.Open(path.Join("migrations", name))
	if err != nil || path.Ext(name) != ".sql" {
		return file, err
	}
	text, err := io.ReadAll(file)
	return editedFile{file, bytes.NewReader(textType.ReplaceAllLiteral(text, []byte(d.text)))}, err
}

type editedFile struct {
	fs.File
	content io.Reader
}

func (f editedFile) Read(p []byte) (int, error) { return f.content.Read(p) }

// migrate applies the migrations that the database lacks, up to a format.
func migrate(ctx context.Context, db *sql.DB, d dialect, to Format) error {
	provider, err := goose.NewProvider(d.goose, db, dialectFiles{d.text}, goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	_, err = provider.UpTo(ctx, int64(to))
	return err
}
