// Package cli is the gridshare command. It reaches servers through pkg/client alone.
//
// Results go to standard output, as text or JSON, and notes to standard error. All of it passes through output.go,
// which makes other people's text safe for a terminal.
package cli

import (
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gridshare/gridshare/internal/cli/dav"
	"github.com/gridshare/gridshare/pkg/client"
)

// The exit statuses. That of a command run by borrow is passed on instead.
const (
	exitFailure = 1
	exitUsage   = 2
)

// Env is all that a command knows of its surroundings, so that one process can run commands as several users.
type Env struct {
	Args           []string                             // without the program's name
	Environ        []string                             // NAME=value; the last of a name counts
	Stdin          io.Reader                            // may be nil
	Stdout, Stderr io.Writer                            // a command that runs long writes to Stderr from several goroutines
	Now            func() time.Time                     // time.Now if nil
	NewKey         func() (*rsa.PrivateKey, error)      // makes the key of each loan; gsi.NewKey if nil
	Sleep          func(context.Context, time.Duration) // waits between the renewals of a loan; in real time if nil
}

// Getenv returns a variable of Environ, or "".
func (e Env) Getenv(name string) string {
	for _, variable := range slices.Backward(e.Environ) {
		if value, found := strings.CutPrefix(variable, name+"="); found {
			return value
		}
	}
	return ""
}

// errInterrupted is the cause of a context that a signal ended.
var errInterrupted = errors.New("interrupted")

// Main runs the command of this process and returns its exit status. The first interrupt asks the command to stop,
// and a second ends the process.
func Main() int {
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	signals := make(chan os.Signal, 1)
	notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		signal.Stop(signals)
		cancel(errInterrupted)
	}()
	return Run(ctx, Env{Args: os.Args[1:], Environ: os.Environ(), Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
}

// notify is signal.Notify, except that what the parent had ignored, as nohup does, stays ignored.
func notify(to chan<- os.Signal, signals ...os.Signal) {
	for _, s := range signals {
		if !signal.Ignored(s) {
			signal.Notify(to, s)
		}
	}
}

// Run runs one command and returns its exit status.
func Run(ctx context.Context, env Env) int {
	if env.Now == nil {
		env.Now = time.Now
	}
	if env.Sleep == nil {
		env.Sleep = dav.Sleep
	}
	a := &app{Env: env}
	defer a.close()
	root := a.rootCommand()
	root.SetArgs(append([]string{}, env.Args...)) // cobra takes nil to mean os.Args
	root.SetIn(env.Stdin)
	root.SetOut(env.Stdout)
	root.SetErr(env.Stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if exit, ok := errors.AsType[*exitError](err); ok {
		if exit.cause != nil {
			a.complain(exit.cause)
		}
		return exit.status
	}
	if _, ok := errors.AsType[usageError](err); ok || a.running == nil {
		a.complain(fmt.Errorf("%w\nsee: %s --help", err, cmd.CommandPath()))
		return exitUsage
	}
	if errors.Is(err, client.ErrNoGroup) && a.actsByToken() {
		err = fmt.Errorf("%w\n%s", err, hiddenFromTokenUsers)
	}
	a.complain(err)
	return exitFailure
}

// An exitError ends a command with a status of its own. Without a cause it is silent.
type exitError struct {
	status int
	cause  error
}

func (e *exitError) Error() string { return fmt.Sprintf("exit status %d", e.status) }

// A usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }
