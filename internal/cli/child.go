package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
)

// The statuses that a shell gives.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitSignalled = 128 // plus the signal's number
)

func (a *app) borrowForCommand(ctx context.Context, request loanRequest, command []string) error {
	program, err := exec.LookPath(command[0])
	if err != nil {
		return cannotRun(command[0], err)
	}
	loan, err := a.borrow(ctx, request)
	if err != nil {
		return err
	}

	// From here on no signal that can be caught ends this process before the file is gone.
	signals := make(chan os.Signal, len(relayedSignals))
	notify(signals, relayedSignals...)
	defer signal.Stop(signals)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// A directory, since tools that rewrite a proxy leave copies beside it.
	dir, err := os.MkdirTemp(cmp.Or(a.Getenv("TMPDIR"), a.Getenv("XDG_RUNTIME_DIR")), "gridshare-loan-")
	if err != nil {
		return fmt.Errorf("no place for the proxy; set TMPDIR: %w", err)
	}
	defer func() {
		if err := os.RemoveAll(dir); err != nil {
			a.warn("the borrowed proxy is still on disk: %v", err)
		}
	}()
	path, err := filepath.Abs(filepath.Join(dir, "proxy.pem"))
	if err != nil {
		return err
	}
	if err := loan.Credential.WriteFile(path); err != nil {
		return err
	}

	child := &exec.Cmd{Path: program, Args: command, Env: withProxy(a.Environ, path), Stdin: a.Stdin, Stdout: a.Stdout, Stderr: a.Stderr}
	if err := child.Start(); err != nil {
		return cannotRun(command[0], err)
	}
	return supervise(ctx, child, signals)
}

// withProxy points every variable by which a grid tool finds a credential at the loan. globus-url-copy prefers
// X509_USER_CERT to X509_USER_PROXY, and xrdcp prefers a variable of its own. Removing those would not do: a tool
// that reads nothing else would fall back on the user's own files.
func withProxy(environ []string, path string) []string {
	environ = slices.Clone(environ)
	for _, name := range []string{"X509_USER_PROXY", "X509_USER_CERT", "X509_USER_KEY", "XrdSecGSIUSERPROXY"} {
		environ = append(environ, name+"="+path) // os/exec keeps the last of a name
	}
	return environ
}

// supervise passes signals on until the child ends, and returns its status.
func supervise(ctx context.Context, child *exec.Cmd, signals <-chan os.Signal) error {
	ended := make(chan error, 1)
	go func() { ended <- child.Wait() }()
	for cancelled := ctx.Done(); ; {
		select {
		case s := <-signals:
			if !sentByTerminal(s) {
				_ = child.Process.Signal(s) // it may just have ended
			}
		case <-cancelled:
			// What to make of a signal is the child's affair: a shell, for one, outlives an interrupt.
			if cancelled = nil; !errors.Is(context.Cause(ctx), errInterrupted) {
				_ = child.Process.Kill()
			}
		case err := <-ended:
			return statusOf(err)
		}
	}
}

func statusOf(err error) error {
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return err
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return &exitError{status: exitSignalled + int(status.Signal())}
	}
	return &exitError{status: exit.ExitCode()}
}

func cannotRun(name string, err error) error {
	status := exitCannotRun
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		status = exitNotFound
	}
	if lookup, ok := errors.AsType[*exec.Error](err); ok {
		err = lookup.Err
	}
	return &exitError{status: status, cause: fmt.Errorf("cannot run %s: %w", name, err)}
}
