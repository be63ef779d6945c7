// Command manuals writes gridshare's man pages and shell completions under a directory such as /usr/share.
// It is a program of its own so that gridshare does not carry a Markdown converter.
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/gridshare/gridshare/internal/cli"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: manuals DIR")
	}
	if err := write(cli.Commands(), os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(root *cobra.Command, share string) error {
	man, bash := filepath.Join(share, "man", "man1"), filepath.Join(share, "bash-completion", "completions")
	zsh, fish := filepath.Join(share, "zsh", "vendor-completions"), filepath.Join(share, "fish", "vendor_completions.d")
	for _, dir := range []string{man, bash, zsh, fish} {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
	}
	keepLayout(root)
	return errors.Join(
		doc.GenManTree(root, &doc.GenManHeader{Source: "gridshare", Manual: "gridshare"}, man),
		root.GenBashCompletionFileV2(filepath.Join(bash, "gridshare"), true),
		root.GenZshCompletionFile(filepath.Join(zsh, "_gridshare")),
		root.GenFishCompletionFile(filepath.Join(fish, "gridshare.fish"), true),
	)
}

// keepLayout stops the help text, which is laid out for a terminal, from being read as Markdown.
func keepLayout(command *cobra.Command) {
	command.DisableAutoGenTag = true
	if command.Long != "" {
		command.Long = "```\n" + command.Long + "\n```"
	}
	for _, child := range command.Commands() {
		keepLayout(child)
	}
}
