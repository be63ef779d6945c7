package admin

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/disk"
	"github.com/gridshare/gridshare/internal/shell"
)

const (
	roomToWork = 256 << 10 // a few requests' changes
	roomToWarn = 100 << 20
)

// room reports whether the disk of an SQLite database takes more. It tries a file, since a quota does not show as full.
func (c *checker) room(dir, file string) {
	const advice = "free some space there, or move the data directory to a larger disk"
	dir = nearestExisting(dir)
	var size int64
	if info, err := os.Stat(file); err == nil {
		size = info.Size()
	}
	free, unknown := disk.Free(dir)
	switch err := tryWriting(dir); {
	case err != nil && !errors.Is(err, fs.ErrPermission): // permissions have their own finding
		c.fail(advice, "writes in %s fail, so nothing can be lent or removed: %v", dir, cmp.Or(errors.Unwrap(err), err))
	case unknown != nil:
	case free < max(size, roomToWarn):
		c.warn(advice, "only %s of space is free in %s, and the database takes %s", bytes(free), dir, bytes(size))
	default:
		c.ok("%s is free in %s", bytes(free), dir)
	}
}

func bytes(count int64) string { return humanize.Bytes(uint64(count)) }

func tryWriting(dir string) error {
	file, err := os.CreateTemp(dir, ".gridshare-check-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = io.CopyN(file, rand.Reader, roomToWork)
	return cmp.Or(err, file.Sync(), file.Close())
}

func nearestExisting(path string) string {
	for {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
			return path
		}
		path = filepath.Dir(path)
	}
}

// permissions looks for files that the service cannot use. Root can use them all, so for root it goes by their modes.
func (c *checker) permissions(storage container.Storage) {
	service, other := serviceAccount(storage)
	need := func(key, path string, access disk.Access, verb string) {
		c.key = key
		switch err := disk.Check(path, access); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil && access != disk.Read: // a failure to read has its own finding
			c.fail("give it to the service's account, on a file system that can be written", "this account cannot %s %s: %v", verb, path, err)
		case other && !service.May(path, access):
			c.warn(fmt.Sprintf("run: chown %d %s, and see that its mode allows it", service.UID, shell.Quote(path)),
				"the service's account (%d, which owns its data) cannot %s %s", service.UID, verb, path)
		}
	}
	for i, path := range databaseFiles(storage) {
		if i == 0 {
			path = nearestExisting(path)
		}
		need("data", path, disk.Read|disk.Write, "write")
	}
	config := c.config
	for _, file := range [][2]string{
		{"master_key", storage.MasterKey}, {"cert", config.Cert}, {"key", config.Key}, {"client_cert", config.ClientCert},
		{"client_key", config.ClientKey}, {"console_cert", config.ConsoleCert}, {"console_key", config.ConsoleKey},
		{"guest_cert", config.GuestCert}, {"guest_key", config.GuestKey},
		{"mail.password_file", config.Mail.PasswordFile},
		{"cert_dir", config.CertDir}, {"voms_dir", config.VOMSDir}, {"vomses", config.VOMSes}, {"sites", config.Sites},
	} {
		need(file[0], file[1], disk.Read, "read")
	}
}
