//go:build compat

package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
)

func TestNoCommandOrFlagHasGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, _ version) {
		var released []string
		for name, flags := range commandsOf(t, release) {
			for _, flag := range append(flags, "") {
				released = append(released, strings.Join(strings.Fields("gridshare "+name+" "+flag), " "))
			}
		}
		assert.Empty(t, gone(released, usage(cli.Commands())))

		broken := cli.Commands()
		whoami, _, _ := broken.Find([]string{"whoami"})
		broken.RemoveCommand(whoami)
		borrow, _, _ := broken.Find([]string{"borrow"})
		borrow.Flags().Lookup("out").Shorthand = ""
		assert.Subset(t, gone(released, usage(broken)), []string{"gridshare whoami", "gridshare borrow -o"}, "the check can fail")
	})
}

var (
	commandInHelp = regexp.MustCompile(`(?m)^([a-z-]+)\t`)
	flagInHelp    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)`)
)

// commandsOf asks a program for its commands, such as "group create", and the flags of each. It leaves out cobra's own.
func commandsOf(t *testing.T, v version) map[string][]string {
	all := map[string][]string{}
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		help, err := run("", v.program, append(strings.Fields(name), "--help")...)
		require.NoError(t, err)
		_, flags, _ := strings.Cut(help, "\nFlags:")
		for _, match := range flagInHelp.FindAllStringSubmatch(flags, -1) {
			if match[2] != "--help" && match[2] != "--version" {
				all[name] = append(all[name], match[1:]...)
			}
		}
		require.NotEmpty(t, all[name], "no flags were found in:\n%s", help)
		if !strings.Contains(help, " [command]") {
			continue
		}
		children, err := run("", v.program, slices.Concat([]string{"__complete"}, strings.Fields(name), []string{""})...)
		require.NoError(t, err)
		for _, match := range commandInHelp.FindAllStringSubmatch(children, -1) {
			if match[1] != "help" && match[1] != "completion" {
				queue = append(queue, strings.TrimSpace(name+" "+match[1]))
			}
		}
	}
	return all
}

// usage lists a command, each of its flags, and the same for those beneath it. Hidden ones count, since they still work.
func usage(command *cobra.Command) []string {
	name := command.CommandPath()
	all := []string{name}
	add := func(flag *pflag.Flag) { all = append(all, name+" --"+flag.Name, name+" -"+flag.Shorthand) }
	command.LocalFlags().VisitAll(add)
	command.InheritedFlags().VisitAll(add)
	for _, child := range command.Commands() {
		all = append(all, usage(child)...)
	}
	return all
}
