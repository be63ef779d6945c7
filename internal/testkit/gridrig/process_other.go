//go:build !linux

package gridrig

import "os/exec"

const canRunServers = false

func confine(*exec.Cmd, account) {}
