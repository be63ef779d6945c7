//go:build !unix

package pgtest

import "os/exec"

const canRun = false

func detach(*exec.Cmd, *account) {}
