package gridrig

import (
	"os"
	"os/exec"
	"syscall"
)

const canRunServers = true

// confine makes cmd run as the account, in a process group of its own that is killed as a whole.
// It also dies with the test binary, which runs no cleanup after a timeout.
func confine(cmd *exec.Cmd, as account) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(as.uid), Gid: uint32(as.gid)}
	}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
