package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/screen"
)

// fitHelp has each command's help fit the terminal.
func (a *app) fitHelp(root *cobra.Command) {
	help := root.HelpFunc()
	root.SetHelpFunc(func(cmd *cobra.Command, args []string) {
		if s := screen.Of(a.Stdout, a.Getenv); s.IsTerminal() {
			cmd.Long = refill(cmd.Long, s.Width)
			cmd.SetUsageTemplate(strings.ReplaceAll(cmd.UsageTemplate(), ".FlagUsages ", fmt.Sprintf(".FlagUsagesWrapped %d ", s.Width)))
		}
		help(cmd, args)
	})
}

// refill wraps anew each paragraph that has a line too long. Those with indented lines are tables, and stay.
func refill(text string, width int) string {
	paragraphs := strings.Split(text, "\n\n")
	for i, paragraph := range paragraphs {
		tooLong := slices.ContainsFunc(strings.Split(paragraph, "\n"), func(line string) bool { return len(line) > width })
		if tooLong && !strings.Contains(paragraph, "\n ") {
			paragraphs[i] = strings.Join(screen.Wrap(strings.ReplaceAll(paragraph, "\n", " "), width, "", screen.Overflow), "\n")
		}
	}
	return strings.Join(paragraphs, "\n\n")
}
