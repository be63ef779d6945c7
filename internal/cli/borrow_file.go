package cli

import (
	"bytes"
	"errors"
	"io/fs"
	"os"

	"github.com/gridshare/gridshare/pkg/gsi"
)

var (
	errFileRewritten = errors.New("the command has rewritten the proxy's file, and a renewal would undo that")
	errFileRemoved   = errors.New("the proxy's file was removed")
)

// A loanFile holds the proxy of a running command. The command may take it over, as voms-proxy-init -noregen and
// grid-proxy-destroy do.
type loanFile struct {
	path    string
	written []byte
}

func (f *loanFile) write(proxy *gsi.Credential) error {
	err := proxy.WriteFile(f.path)
	if err == nil {
		f.written, err = os.ReadFile(f.path)
	}
	return err
}

// replace is write, unless the file has been taken over.
func (f *loanFile) replace(proxy *gsi.Credential) error {
	if err := f.checkUnchanged(); err != nil {
		return err
	}
	return f.write(proxy)
}

func (f *loanFile) checkUnchanged() error {
	content, err := os.ReadFile(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return errFileRemoved
	case err == nil && !bytes.Equal(content, f.written):
		return errFileRewritten
	}
	return err
}
