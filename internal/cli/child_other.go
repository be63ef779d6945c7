//go:build !unix

package cli

import "os"

var systemTempDirs = []string{os.TempDir()}

var relayedSignals = []os.Signal{os.Interrupt}

func checkScript(string) error { return nil }

// sentByTerminal is true since the console interrupts every process that is attached to it.
func sentByTerminal(os.Signal) bool { return true }
