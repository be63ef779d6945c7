package cli

import (
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/store"
)

func (a *app) backupCommand(flags *container.Flags) *cobra.Command {
	return &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a consistent copy of the database",
		Long: `Save a consistent copy of the database, while the server runs or not. FILE appears
only once it has been checked, and replaces an earlier backup but no other file.

A backup does not hold the master key, and is of no use without it. Keep a copy of
that key, in another place.`,
		Example: `  gridshare admin backup --config /etc/gridshare/gridshare.toml /var/backups/gridshare/latest`,
		Args:    adminOperands("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			written, err := admin.Backup(cmd.Context(), storage, args[0], a.Now())
			if err != nil {
				return err
			}
			return a.result(written, func(t *text) {
				t.line("Saved %s to %s. Restoring it needs master key %s.", plural(int(written.Rows), "row"), args[0], written.MasterKey)
			})
		},
	}
}

func (a *app) restoreCommand(flags *container.Flags) *cobra.Command {
	var waive admin.Waivers
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup into an empty database",
		Long: `Load a backup into an empty database of either kind, all of it or nothing. The master
key must be in place. A backup in an older format is brought up to date.

What was removed after the backup was taken comes back: members, shares and proxies.`,
		Example: `  gridshare admin restore --config /etc/gridshare/gridshare.toml /var/backups/gridshare/latest`,
		Args:    adminOperands("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			restored, damaged, err := admin.Restore(cmd.Context(), storage, args[0], waive)
			if err != nil {
				return err
			}
			a.warnOfUnopened(damaged)
			a.note("members, shares and proxies that were removed after the backup was taken are back")
			return a.result(restored, func(t *text) {
				t.line("Restored %s as of %s to %s.", plural(int(restored.Rows), "row"), stamp(restored.Taken), storage.Database)
			})
		},
	}
	cmd.Flags().BoolVar(&waive.Replace, "force", false, "replace all that the database holds")
	cmd.Flags().BoolVar(&waive.MissingKey, "allow-missing-key", false, "restore a backup from the middle of a rotation without its second master key")
	return cmd
}

func (a *app) moveCommand(flags *container.Flags) *cobra.Command {
	var to string
	var force bool
	cmd := &cobra.Command{
		Use:   "move --to URL",
		Short: "Move the data from SQLite to PostgreSQL",
		Long: `Move the data from SQLite to an empty PostgreSQL database. Stop the server first.
The SQLite database keeps its rows, but no server starts on it afterwards.`,
		Example: `  gridshare admin move --data /var/lib/gridshare --to postgres://gridshare@db.example.org/gridshare`,
		Args:    adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			moved := struct {
				To   store.URL `json:"to"`
				Rows int64     `json:"rows"`
			}{To: store.URL(to)}
			if moved.Rows, err = admin.Move(cmd.Context(), storage, moved.To, force); err != nil {
				return err
			}
			a.note("start the server with that --database, with --master-key %s, and with the --public-url that clients have been using\n"+
				"then delete %s, which still holds the sealed keys", storage.MasterKey, storage.Database)
			return a.result(moved, func(t *text) { t.line("Moved %s to %s.", plural(int(moved.Rows), "row"), moved.To) })
		},
	}
	cmd.Flags().StringVar(&to, "to", "", "the `URL` of the PostgreSQL database")
	cmd.Flags().BoolVar(&force, "force", false, "replace all that the PostgreSQL database holds")
	_ = cmd.MarkFlagRequired("to") // it exists
	return cmd
}

func (a *app) rotateKeyCommand(flags *container.Flags) *cobra.Command {
	wait := duration.Value(10 * time.Minute)
	cmd := &cobra.Command{
		Use:   "rotate-key",
		Short: "Replace the master key, while the service runs",
		Long: `Replace the master key, while the service runs. This puts a new key on the first line
of the key file, waits until every replica has it, and seals all stored keys with it.
Copy the file to each replica that has its own; none needs a restart.

If the first line is a key that is not in use yet, that becomes the master key. So you
may add it yourself, and running the command again finishes an interrupted rotation.`,
		Example: `  gridshare admin rotate-key --config /etc/gridshare/gridshare.toml`,
		Args:    adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			rotated, err := admin.Rotation{Storage: storage, Now: a.Now, Wait: time.Duration(wait), Waiting: func(replicas []string) {
				a.note("waiting until these replicas have the new %s: %s", storage.MasterKey, strings.Join(replicas, ", "))
			}}.Run(cmd.Context())
			if err != nil {
				return err
			}
			a.warnOfUnopened(rotated.Damaged)
			a.note("earlier backups need the other lines of %s; take a new backup, put the new key in your safe place, and then remove them",
				storage.MasterKey)
			return a.result(rotated, func(t *text) {
				t.line("Master key %s seals %s. The old key opens nothing in the database.", rotated.MasterKey, plural(rotated.Keys, "stored key"))
			})
		},
	}
	cmd.Flags().Var(&wait, "wait", "give the replicas this `DURATION` to get the new key")
	return cmd
}

func (a *app) warnOfUnopened(problems []error) {
	for _, problem := range problems {
		a.warn("%v; nothing can be lent from it until its owner runs: gridshare renew GROUP --lifetime 5d", problem)
	}
}
