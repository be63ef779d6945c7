package container

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/store"
)

// markerFile lists the databases that a server has used, one to a line. It lies in the data directory and beside the master
// key, so that the loss of a database shows as long as either is left.
const markerFile = "gridshare.in-use"

// markers returns each marker's path, with the line in it that stands for the database.
func (c *Config) markers(storage Storage) map[string]string {
	lines := map[string]string{}
	for _, dir := range []string{c.Data, filepath.Dir(storage.MasterKey)} {
		if dir == "" {
			continue
		}
		dir, _ = filepath.Abs(dir) // it fails only without a working directory, where relative paths fail anyway
		line := storage.Database.String()
		if _, isFile := storage.Database.(store.File); isFile { // relative, so that the directory may be moved
			line, _ = filepath.Abs(line)
			line, _ = filepath.Rel(dir, line)
		}
		lines[filepath.Join(dir, markerFile)] = line
	}
	return lines
}

func hasLine(path, line string) bool {
	text, _ := os.ReadFile(path) // a marker that cannot be read says nothing
	return slices.Contains(strings.Split(string(text), "\n"), line)
}

// CheckNeverUsed is for a storage without a database. It fails if a server has used one there.
func (c *Config) CheckNeverUsed(storage Storage) error {
	var witnesses []string
	for path, line := range c.markers(storage) {
		if hasLine(path, line) {
			witnesses = append(witnesses, path)
		}
	}
	if len(witnesses) == 0 {
		return nil
	}
	slices.Sort(witnesses)
	return fmt.Errorf("the database %s has vanished, or is empty: a server has used it before; "+
		"put it back, or load a backup with: gridshare admin restore FILE; to start afresh instead, delete %s",
		storage.Database, strings.Join(witnesses, " and "))
}

// isFirstStart refuses to take a database that has vanished for one that is yet to be made.
func (c *Container) isFirstStart(ctx context.Context, storage Storage) (bool, error) {
	db, err := store.Inspect(ctx, storage.Database)
	if err == nil {
		return false, db.Close()
	} else if !errors.Is(err, store.ErrNoDatabase) {
		return false, err
	}
	if err := c.config.CheckNeverUsed(storage); err != nil {
		return false, err
	}
	if _, err := os.Stat(storage.MasterKey); err == nil {
		c.log.Warn("there is a master key but no database, so this start makes an empty one; "+
			"if the service is not new, its database has vanished: stop it, and run gridshare admin restore", "database", storage.Database)
	} else {
		c.log.Info("this is the first start, which makes an empty database", "database", storage.Database)
	}
	return true, nil
}

func (c *Container) markInUse(storage Storage) {
	var marked bool
	var failures []error
	for path, line := range c.config.markers(storage) {
		err := addLine(path, line)
		marked, failures = marked || err == nil, append(failures, err)
	}
	if !marked {
		c.log.Warn("the database cannot be marked as in use, so its loss would pass for a first start; give --data a writable directory",
			"error", errors.Join(failures...))
	}
}

func addLine(path, line string) error {
	if hasLine(path, line) {
		return nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(line + "\n")
	return errors.Join(err, file.Sync(), file.Close())
}
