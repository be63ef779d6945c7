package cli

import (
	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/store"
)

func (a *app) pruneCommand(flags *container.Flags) *cobra.Command {
	var pruning admin.Pruning
	cmd := &cobra.Command{
		Use:   "prune",
		Short: "Drop old history, and return unused space",
		Long: `Drop the history that is past gateway_retention or audit_retention, and return unused
space to the file system, while the service runs. Give either setting as a flag to use
another value this once. With neither set, nothing is dropped.

What is dropped is gone for good: save it first with "gridshare admin export-audit".`,
		Example: `  gridshare admin prune --config /etc/gridshare/gridshare.toml \
      --gateway-retention 90d --dry-run`,
		Args: adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := flags.Config()
			if err != nil {
				return err
			}
			if pruning.Storage, err = config.Storage(); err != nil {
				return err
			}
			if pruning.Before, err = config.Cutoffs(a.Now()); err != nil {
				return err
			}
			if pruning.Before == (store.Cutoffs{}) {
				a.note("no retention is set, so no row is dropped; give --gateway-retention or --audit-retention")
			}
			pruned, err := pruning.Run(cmd.Context(), a.Now())
			if err != nil {
				return err
			}
			return a.result(pruned, func(t *text) {
				rows := plural(int(pruned.Loans), "ledger row") + " and " + plural(int(pruned.Events), "audit row")
				if pruned.DryRun {
					t.line("Would drop %s. The database takes %.1f MB.", rows, float64(pruned.BytesBefore)/1e6)
				} else {
					t.line("Dropped %s. The database took %.1f MB, and now takes %.1f MB.",
						rows, float64(pruned.BytesBefore)/1e6, float64(pruned.BytesAfter)/1e6)
				}
			})
		},
	}
	cmd.Flags().BoolVar(&pruning.DryRun, "dry-run", false, "count what would be dropped, and change nothing")
	cmd.Flags().BoolVar(&pruning.MayPause, "pause-writes", false, "allow the one rewrite that a large SQLite file of the first release needs")
	return cmd
}
