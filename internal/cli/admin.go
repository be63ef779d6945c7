package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
)

func (a *app) adminCommand() *cobra.Command {
	shared := pflag.NewFlagSet("admin", pflag.ContinueOnError)
	flags := container.AddFlags(shared)
	cmd := parentCommand("admin", "Check, back up and maintain a server's data",
		a.adminCheckCommand(flags),
		a.backupCommand(flags),
		a.restoreCommand(flags),
		a.moveCommand(flags),
		a.rotateKeyCommand(flags),
		a.resetKeyCommand(flags),
		a.exportAuditCommand(flags),
		a.pruneCommand(flags),
	)
	cmd.Long = `Check, back up and maintain a server's data.

These commands work on the files and the database directly. Run them on the server's
host, under its account, with the same --config or flags as "gridshare serve".`
	cmd.PersistentFlags().AddFlagSet(shared)
	return cmd
}

// storageOf returns where the flags say that the server's state is.
func storageOf(flags *container.Flags) (container.Storage, error) {
	config, err := flags.Config()
	if err != nil {
		return container.Storage{}, err
	}
	return config.Storage()
}

// adminOperands is operands, but it never repeats a database URL, which may hold a password.
func adminOperands(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, "://") }) {
			return usagef("a database URL goes after --database or, for move, after --to")
		}
		if slices.Contains(args, "") || slices.Contains(args, "-") {
			return usagef("want the name of a file")
		}
		return operands(names...)(cmd, args)
	}
}

func (a *app) adminCheckCommand(flags *container.Flags) *cobra.Command {
	return &cobra.Command{
		Use:   "check",
		Short: "Examine the configuration, certificates, CRLs and database",
		Long: `Examine the configuration and all that it names: certificates, CAs and CRLs, the
vomsdir, the site model, the modes of key files, the database, the master key and
every stored key. It also looks for settings that can do nothing, and for a full disk.
It changes nothing, and the server may be running.

The exit status is 1 if there is an error, and 0 if there are only warnings.`,
		Example: `  gridshare admin check --config /etc/gridshare/gridshare.toml`,
		Args:    adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := flags.Config()
			if err != nil {
				return err
			}
			findings := admin.Check(cmd.Context(), config, flags.File(), a.Now())
			counts := map[admin.Level]int{}
			for _, finding := range findings {
				counts[finding.Level]++
			}
			err = a.result(findings, func(t *text) {
				for _, finding := range findings {
					t.row(state(finding.Level), finding.Topic, strings.Join(strings.Fields(finding.Message), " "))
					if finding.Advice != "" {
						t.row(" ", " ", "-> "+finding.Advice)
					}
					if finding.Source != "" {
						t.row(" ", " ", "   set by "+finding.Source)
					}
				}
			})
			if err == nil && counts[admin.Error] > 0 {
				return fmt.Errorf("found %s and %s", plural(counts[admin.Error], "error"), plural(counts[admin.Warning], "warning"))
			}
			return err
		},
	}
}

func (a *app) exportAuditCommand(flags *container.Flags) *cobra.Command {
	var since, before time.Time
	cmd := &cobra.Command{
		Use:   "export-audit",
		Short: "Write the ledger and the audit log as JSON lines",
		Long: `Write the ledger and the audit log to standard output, one JSON object to a line,
oldest first. "type" is "loan" or "event". The server may be running.

A TIME is a date, a time with its zone, or a duration back from now.`,
		Example: `  gridshare admin export-audit --config /etc/gridshare/gridshare.toml \
      --since 2030-01-01 --before 2030-02-01 > january.jsonl`,
		Args: adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !before.IsZero() && !since.Before(before) {
				return usagef("--since must be earlier than --before")
			}
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			out := bufio.NewWriter(a.Stdout)
			err = admin.Export(cmd.Context(), storage, since, before, func(record admin.Record) error { return jsonLine(out, record) })
			return cmp.Or(err, out.Flush())
		},
	}
	cmd.Flags().Var(a.agoFlag(&since), "since", "only what began at this `TIME` or later")
	cmd.Flags().Var(a.agoFlag(&before), "before", "only what began before this `TIME`")
	return cmd
}
