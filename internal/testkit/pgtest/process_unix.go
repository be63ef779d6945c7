//go:build unix

package pgtest

import (
	"os/exec"
	"syscall"
)

const canRun = true

// detach makes cmd run as the account, out of reach of the interrupt that ends the test binary.
func detach(cmd *exec.Cmd, as *account) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if as != nil {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(as.uid), Gid: uint32(as.gid)}
	}
}
