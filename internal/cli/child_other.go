//go:build !unix

package cli

import "os"

var relayedSignals = []os.Signal{os.Interrupt}

// sentByTerminal is true since the console interrupts every process that is attached to it.
func sentByTerminal(os.Signal) bool { return true }
