//go:build unix

package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

var systemTempDirs = []string{"/tmp", "/var/tmp", "/dev/shm"}

var relayedSignals = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}

// scriptHeadBytes is how much of a program Linux reads to learn how to run it.
const scriptHeadBytes = 256

// checkScript refuses, before a loan is on record, a script whose interpreter is not named or is not on this machine.
func checkScript(program string) error {
	file, err := os.Open(program)
	if err != nil {
		return nil // a program can be run without being read
	}
	defer file.Close()
	head := make([]byte, scriptHeadBytes)
	size, _ := file.Read(head)
	line, _, _ := strings.Cut(string(head[:size]), "\n")
	line, isScript := strings.CutPrefix(line, "#!")
	words := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
	switch {
	case !isScript && !slices.Contains(head[:size], 0):
		return errors.New("it needs a first line such as #!/bin/sh")
	case isScript && len(words) > 0 && filepath.IsAbs(words[0]):
		if _, err := exec.LookPath(words[0]); err != nil {
			return fmt.Errorf("its interpreter %q: %w", words[0], errors.Unwrap(err))
		}
	}
	return nil
}

// sentByTerminal reports whether a signal is taken to come from the keyboard, so that the child has it already.
// Many programs treat a second interrupt as an order to stop without cleaning up.
func sentByTerminal(s os.Signal) bool {
	if s != syscall.SIGINT && s != syscall.SIGQUIT {
		return false
	}
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	foreground, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	own, ownErr := unix.Getpgid(0)
	return err == nil && ownErr == nil && foreground == own
}
