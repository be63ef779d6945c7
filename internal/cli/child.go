package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/gridshare/gridshare/internal/durable"
)

// The statuses that a shell gives.
const (
	exitCannotRun = 126
	exitNotFound  = 127
	exitSignalled = 128 // plus the signal's number
)

func (a *app) borrowForCommand(ctx context.Context, request loanRequest, command []string) error {
	program, err := exec.LookPath(command[0])
	if err == nil {
		err = checkScript(program)
	}
	if err != nil {
		return cannotRun(command[0], err)
	}
	if _, err := a.client(ctx); err != nil { // it may ask for a passphrase, and be killed meanwhile
		return err
	}
	dir, err := makeLoanDir(append([]string{a.Getenv("TMPDIR"), a.Getenv("XDG_RUNTIME_DIR")}, systemTempDirs...))
	if err != nil {
		return err
	}

	// From here on no signal that can be caught ends this process before the file is gone. Nor does a warning that
	// is written to a closed pipe.
	signals, brokenPipe := make(chan os.Signal, len(relayedSignals)), make(chan os.Signal, 1)
	notify(signals, relayedSignals...)
	defer signal.Stop(signals)
	notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(brokenPipe)
	defer func() {
		if err := os.RemoveAll(dir); err != nil {
			a.warn("the borrowed proxy is still on disk: %v", err)
		}
	}()
	file := &loanFile{path: filepath.Join(dir, "proxy.pem")}
	loan, err := a.borrowAndSave(ctx, request, file.write)
	if err != nil {
		return err
	}
	a.noteIfCutShort(request, loan)
	keeper := a.newLoanKeeper(request, loan, file)

	child := &exec.Cmd{Path: program, Args: command, Env: withProxy(a.Environ, file.path), Stdin: a.Stdin, Stdout: a.Stdout, Stderr: a.Stderr}
	if err := start(ctx, child, signals); err != nil {
		a.revokeUnused(ctx, loan.Loan)
		return err
	}
	// The command may outlive an interrupt, so only its own end stops the renewals.
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	var renewals sync.WaitGroup
	renewals.Go(func() { keeper.run(running) })
	defer renewals.Wait()
	defer stop()
	return supervise(ctx, child, signals)
}

// makeLoanDir makes a private directory in the first of some places that takes a file. A batch job often inherits the
// names of places that its node lacks. It is a directory, since tools that rewrite a proxy leave copies beside it.
func makeLoanDir(places []string) (string, error) {
	var failures []error
	for _, place := range places {
		if place == "" {
			continue
		}
		dir, err := filepath.Abs(place)
		if err == nil {
			err = durable.CheckRoom(dir)
		}
		if err == nil {
			dir, err = os.MkdirTemp(dir, "gridshare-loan-")
		}
		if err == nil {
			return dir, nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", place, err))
	}
	return "", fmt.Errorf("no place for the proxy; set TMPDIR to a directory that you can write\n%w", errors.Join(failures...))
}

// start starts the child, unless this process was told to stop while it was borrowing.
func start(ctx context.Context, child *exec.Cmd, signals <-chan os.Signal) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if len(signals) > 0 {
		return errInterrupted
	} else if err := child.Start(); err != nil {
		return cannotRun(child.Args[0], err)
	}
	return nil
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
