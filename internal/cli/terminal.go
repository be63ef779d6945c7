package cli

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// terminal returns standard input if someone is there who can see a question and answer it, and otherwise nil.
func (a *app) terminal() *os.File {
	in, _ := a.Stdin.(*os.File)
	prompts, _ := a.Stderr.(*os.File)
	if in == nil || prompts == nil || !term.IsTerminal(int(in.Fd())) || !term.IsTerminal(int(prompts.Fd())) {
		return nil
	}
	return in
}

// passphrase returns the way to ask for a key's passphrase, or nil without a terminal.
func (a *app) passphrase(ctx context.Context) gsi.Passphrase {
	in := a.terminal()
	if in == nil {
		return nil
	}
	return func(file string) ([]byte, error) {
		fd := int(in.Fd())
		state, err := term.GetState(fd)
		if err != nil {
			return nil, err
		}
		defer term.Restore(fd, state) //nolint:errcheck // an interrupt leaves the echo off, and nothing more can be done about it
		fmt.Fprintf(a.Stderr, "Passphrase for %s: ", safe(file))
		defer fmt.Fprintln(a.Stderr)
		return untilDone(ctx, func() ([]byte, error) { return term.ReadPassword(fd) })
	}
}

// confirm asks a question on the terminal. Anything but a yes is a no.
func (a *app) confirm(ctx context.Context, question string) (bool, error) {
	fmt.Fprintf(a.Stderr, "%s [y/N] ", safe(question))
	answer, _ := untilDone(ctx, func() ([]byte, error) { return bufio.NewReader(a.Stdin).ReadBytes('\n') })
	word := strings.ToLower(strings.TrimSpace(string(answer)))
	return word == "y" || word == "yes", context.Cause(ctx)
}

// untilDone abandons a read, which nothing can cancel, when ctx ends.
func untilDone(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	type result struct {
		data []byte
		err  error
	}
	done := make(chan result, 1)
	go func() {
		data, err := read()
		done <- result{data, err}
	}()
	select {
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case r := <-done:
		return r.data, r.err
	}
}
