package cli

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/store"
)

func (a *app) moveCommand(flags *container.Flags) *cobra.Command {
	var to string
	var force bool
	cmd := &cobra.Command{
		Use:   "move --to URL",
		Short: "Move the data from SQLite to PostgreSQL",
		Long: `Move the data from SQLite to an empty PostgreSQL database. Stop the server first.
The SQLite database keeps its rows, but no server starts on it afterwards.`,
		Example: `  gridshare admin move --data /var/lib/gridshare \
      --to postgres://gridshare@db.example.org/gridshare`,
		Args: adminOperands(),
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

func (a *app) resetKeyCommand(flags *container.Flags) *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "reset-key --yes",
		Short: "Go on after the master key is lost, without the stored proxies",
		Long: `Go on after the master key is lost for good. This drops the stored proxies that the key
file cannot open, and makes a new key if that file is gone. Groups, shares, the ledger
and the audit log stay. Lenders are told to run "gridshare renew", and their shares
lend nothing until they do.

Without --yes, it lists the proxies and changes nothing. If a copy of the key is left
anywhere, put that back instead.`,
		Example: `  gridshare admin reset-key --config /etc/gridshare/gridshare.toml --yes`,
		Args:    adminOperands(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			reset, err := admin.ResetKey(cmd.Context(), storage, !yes, a.Now())
			if err != nil {
				return err
			}
			if err := a.result(reset, func(t *text) { describeReset(t, reset) }); err != nil {
				return err
			}
			if !yes {
				return errors.New("nothing has changed; put the key back if a copy is left, or else give --yes")
			}
			a.note("give %s to every replica, keep a copy in a safe place, start the server, and take a backup\n"+
				"each lender then runs: gridshare renew", storage.MasterKey)
			return nil
		},
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "drop the stored proxies, which cannot be undone")
	return cmd
}

func describeReset(t *text, reset admin.Reset) {
	if reset.MasterKey == "" {
		t.line("Stored proxies that would be dropped: %d.", len(reset.Proxies))
	} else {
		t.line("Master key %s seals from now on. Stored proxies dropped: %d.", reset.MasterKey, len(reset.Proxies))
	}
	for _, lost := range reset.Proxies {
		if lost.RemovedAfter == 0 {
			t.row(lost.Group, lost.User)
		} else {
			t.row(lost.Group, lost.User, "the group's policy removes her unless she renews within "+lost.RemovedAfter.String())
		}
	}
}

func (a *app) warnOfUnopened(problems []error) {
	for _, problem := range problems {
		a.warn("%v; nothing can be lent from it until its owner runs: gridshare renew GROUP --lifetime 5d", problem)
	}
}
