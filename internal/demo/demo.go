// Package demo runs the paper's scenario on a throwaway grid, and tells what really happens. It needs nothing installed.
package demo

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/gridshare/gridshare/internal/cli/screen"
	"github.com/gridshare/gridshare/internal/shell"
)

// A Command runs "gridshare args..." with only the given environment, and returns its exit status.
type Command func(ctx context.Context, args, environ []string, output io.Writer) int

// Run plays the scenario, and fails if any step turns out otherwise than it says. With keep, the grid then stays up
// until ctx ends.
func Run(ctx context.Context, out io.Writer, s screen.Screen, command Command, keep bool) error {
	return withGrid(ctx, func(g *grid) error { return play(&narrator{ctx: ctx, out: out, screen: s, command: command}, g, keep) })
}

// withGrid runs use on a new grid, and leaves nothing of it behind.
func withGrid(ctx context.Context, use func(*grid) error) (err error) {
	dir, err := os.MkdirTemp("", "gridshare-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	g, err := startGrid(ctx, dir)
	defer func() { err = errors.Join(err, g.stop()) }()
	if err != nil {
		return err
	}
	return use(g)
}

func play(n *narrator, g *grid, keep bool) error {
	tenSteps(n, g)
	whatTheGatewayAllows(n, g)
	leaving(n, g)
	whatALoanIs(n, g)
	aLink(n, g)
	if !keep {
		n.heading("The end. To try it yourself: gridshare demo --keep")
		return n.err
	}
	invite(n, g)
	if n.err == nil {
		<-n.ctx.Done()
	}
	return n.err
}

// invite prints the lines that make a shell act as each user.
func invite(n *narrator, g *grid) {
	n.heading("Bob comes back and Carol joins, so that there is something to see. Alice asks for her link to the web console.")
	n.run(g.bob, "join", "optics")
	n.run(g.bob, "share", "optics", g.vr2, "--gateway", "--writable", "--use-cert")
	n.run(g.carol, "join", "optics")
	n.run(g.alice, "console")
	n.heading("The grid stays up until you press Ctrl-C. In another shell, paste:")
	if program, err := os.Executable(); err == nil {
		n.printf("\nexport PATH=%s:\"$PATH\"", shell.Quote(filepath.Dir(program)))
	}
	n.printf("\nexport VR1=%s VR2=%s\n", shell.Quote(g.vr1), shell.Quote(g.vr2))
	for _, user := range []*user{g.alice, g.bob, g.carol} {
		n.printf("\n# to act as %s\n", user.name)
		for _, variable := range user.environ {
			name, value, _ := strings.Cut(variable, "=")
			n.printf("export %s=%s\n", name, shell.Quote(value))
		}
	}
	n.printf("\n# and then, for instance\ngridshare group show optics\ngridshare ls -l \"$VR1\"\n")
	n.printf("\n# The container's log is %s\n", g.logFile.Name())
}
