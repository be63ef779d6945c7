package cli

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/demo"
)

func (a *app) demoCommand() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch two users share their data on a throwaway grid",
		Long: `Make a throwaway CA, start the real server and two file services on loopback,
and run the whole scenario of sharing: refused before, granted after, refused
again on leaving. It needs nothing installed, and leaves nothing behind.

With --json, play no scenario: start the grid with no groups, print its address,
CA and users' credentials as one line of JSON, and serve until interrupted or
terminated. Use that to test your own client.`,
		Args: operands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if a.json {
				return demo.Serve(cmd.Context(), func(d demo.Description) error { return jsonLine(a.Stdout, d) })
			}
			return demo.Run(cmd.Context(), a.Stdout, a.screenOf(a.Stdout), func(ctx context.Context, args, environ []string, output io.Writer) int {
				return Run(ctx, Env{Args: args, Environ: environ, Stdout: output, Stderr: output})
			}, keep)
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "leave the grid running, and print the lines that make a shell act as each user")
	return cmd
}
