package admin

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/disk"
	"github.com/gridshare/gridshare/internal/store"
)

// databaseFiles returns an SQLite database's directory and files, of which some may not exist, or nothing for PostgreSQL.
func databaseFiles(storage container.Storage) []string {
	file, ok := storage.Database.(store.File)
	if !ok {
		return nil
	}
	return []string{filepath.Dir(string(file)), string(file), string(file) + "-wal", string(file) + "-shm"}
}

// serviceAccount tells root whom the service runs as: the owner of its data or, failing that, of its key. It returns false
// to any other account, and if root owns them all.
func serviceAccount(storage container.Storage) (disk.Account, bool) {
	for _, path := range append(databaseFiles(storage), storage.MasterKey, filepath.Dir(storage.MasterKey)) {
		if info, err := os.Stat(path); err == nil && disk.Owner(info).UID != 0 {
			return disk.Owner(info), os.Geteuid() == 0
		}
	}
	return disk.Account{}, false
}

// handOver gives the service's account those of the paths that belong to root. It follows no link.
func handOver(storage container.Storage, paths ...string) error {
	service, known := serviceAccount(storage)
	if !known {
		return nil
	}
	var failures []error
	for _, path := range paths {
		info, err := os.Lstat(path)
		if err == nil && disk.Owner(info).UID == 0 && !service.May(path, disk.Read|disk.Write) {
			err = os.Lchown(path, service.UID, service.GID)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	return errors.Join(failures...)
}

// handOverData is handOver for the database's files, and for a key that is kept with them.
func handOverData(storage container.Storage) error {
	files := databaseFiles(storage)
	if files == nil {
		return nil
	}
	if filepath.Dir(storage.MasterKey) == files[0] {
		files = append(files, storage.MasterKey)
	}
	return handOver(storage, files[1:]...)
}

// makeDataDirectory makes the directory of an SQLite database. One that is new or empty becomes the service's.
func makeDataDirectory(storage container.Storage) error {
	files := databaseFiles(storage)
	if files == nil {
		return nil
	}
	dir := files[0]
	if entries, _ := os.ReadDir(dir); len(entries) > 1 || len(entries) == 1 && filepath.Join(dir, entries[0].Name()) != storage.MasterKey {
		return nil
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(dir), 0o755), os.MkdirAll(dir, 0o700)); err != nil {
		return err
	}
	return handOver(storage, dir)
}
