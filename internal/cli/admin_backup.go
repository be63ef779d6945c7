package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/store"
)

func (a *app) backupCommand(flags *container.Flags) *cobra.Command {
	var force bool
	var keep int
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a consistent copy of the database",
		Long: `Save a consistent copy of the database, while the server runs or not. FILE appears
only once it has been checked. It replaces an earlier backup of the same database, but
not one that holds what the database has lost, and no other file.

With --keep, FILE is a directory, in which each backup is named by its time. If an older
one holds what the database has lost, the new one is saved, and the exit status is 1.

A backup does not hold the master key, without which its stored proxies are lost. Keep
a copy of that key, in another place.`,
		Example: `  gridshare admin backup --config /etc/gridshare/gridshare.toml \
      --keep 14 /var/backups/gridshare`,
		Args: adminOperands("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, now := args[0], a.Now()
			if keep > 0 {
				file = admin.DatedFile(file, now)
			} else if cmd.Flags().Changed("keep") {
				return usagef("--keep: want 1 or more")
			}
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			written, err := admin.Backup(cmd.Context(), storage, file, force, now)
			if err != nil {
				return err
			}
			err = a.result(written, func(t *text) {
				t.line("Saved %s to %s. Restoring it needs master key %s.", plural(int(written.Rows), "row"), file, written.MasterKey)
			})
			if err != nil || keep == 0 {
				return err
			}
			spared, err := admin.DropOldBackups(cmd.Context(), storage, file, keep)
			if len(spared) > 0 {
				err = errors.Join(fmt.Errorf("the new backup is saved, but older ones hold what it lacks; "+
					"restore each, or move it away\n%w", errors.Join(spared...)), err)
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace a backup even if it is of another database, or holds more")
	cmd.Flags().IntVar(&keep, "keep", 0, "write a dated backup into the directory, and keep the newest `N` there")
	return cmd
}

func (a *app) restoreCommand(flags *container.Flags) *cobra.Command {
	var options admin.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup, or show what that would change",
		Long: `Load a backup into a database of either kind, all of it or nothing. The master key must
be in place, and the current one stays in force. An older format is brought up to date.

Members, shares and proxies that were removed after the backup come back, and later bans
and withdrawals are undone. Over live data, --dry-run lists them. The ledger keeps the
proxies that are still out. A link, sign-in or loan that has ended, in the database or in
the backup, stays ended.`,
		Example: `  gridshare admin restore --config /etc/gridshare/gridshare.toml \
      --dry-run /var/backups/gridshare/latest`,
		Args: adminOperands("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			storage, err := storageOf(flags)
			if err != nil {
				return err
			}
			restored, err := admin.Restore(cmd.Context(), storage, args[0], options, a.Now())
			if err != nil {
				return err
			}
			err = a.result(restored, func(t *text) { describeRestore(t, restored, storage.Database) })
			a.adviseAfterRestore(restored)
			return err
		},
	}
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "show what would change, and change nothing")
	cmd.Flags().BoolVar(&options.Replace, "force", false, "replace what the database holds")
	cmd.Flags().BoolVar(&options.MissingKey, "allow-missing-key", false, "go on without a master key that the backup's stored proxies need")
	return cmd
}

func describeRestore(t *text, r admin.Restored, to store.Location) {
	restored, kept, dropped := "Restored", "Kept", "Dropped"
	if r.DryRun {
		restored, kept, dropped = "Would restore", "Would keep", "Would drop"
	}
	t.line("%s %s as of %s to %s.", restored, plural(int(r.Rows), "row"), stamp(r.Taken), to)
	if !r.Replaces {
		return
	}
	if len(r.Changes) > 0 {
		t.header(stays("EFFECT"), stays("WHAT"), stays("GROUP"), stays("USER"), beneath("RESOURCE"))
	}
	for _, change := range r.Changes {
		t.row(change.Effect, strings.TrimSpace(string(change.Kind)+" "+change.ID), change.Group, change.User, change.Resource)
	}
	t.line("%s %s that the backup lacks.", kept, plural(int(r.KeptLoans), "outstanding loan"))
	t.line("%s %s from the ledger, and %s from the audit log.", dropped,
		plural(int(r.DroppedLoans), "ended loan"), plural(int(r.DroppedEvents), "row"))
	if len(r.FirstDropped) > 0 {
		t.row("LOAN", "STARTED", "LENDER", "BORROWER", "RESOURCE")
	}
	for _, loan := range r.FirstDropped {
		t.row(loan.ID, stamp(loan.Started), loan.Lender, loan.Borrower, loan.Resource)
	}
	if more := int(r.DroppedLoans) - len(r.FirstDropped); more > 0 {
		t.line("... and %d later ones.", more)
	}
}

func (a *app) adviseAfterRestore(r admin.Restored) {
	a.warnOfUnopened(r.Damaged)
	if r.NeedsKey {
		a.warn("the backup's stored proxies need a master key that is missing; put it back or, after the restore, run: " +
			"gridshare admin reset-key --yes")
	}
	if r.RetiredKey != "" {
		a.warn("the database seals with master key %s, which the backup shows as retired; it does not stay in force", r.RetiredKey)
	}
	if r.NewerKey != "" {
		a.warn("master key %s stays in force, but the key file has the newer %s, so a rotation was lost or is unfinished; "+
			"after the restore, run: gridshare admin rotate-key", r.SealsWith, r.NewerKey)
	}
	if r.Lost.Rows > 0 {
		a.warn("the database had lost history: the backup holds %s of the ledger and the audit log that it lacks, from %s on; "+
			"links, sign-ins and loans that either has ended stay ended", plural(int(r.Lost.Rows), "row"), stamp(r.Lost.Since))
	}
	if slices.ContainsFunc(r.Changes, func(c store.Change) bool { return c.Effect == store.Undone }) {
		a.warn("the bans and withdrawals listed as undone do not outlast the restore; tell those users and their groups' owners, " +
			"or repeat them as an administrator")
	}
	if r.Replaces && !r.SameService {
		a.warn("the backup is of another database than the one that it replaces")
	}
	if !r.SameService {
		a.warn("nothing shows what was ended after %s: members, shares and stored proxies come back, "+
			"and bans and withdrawals are undone; tell the users to look at: gridshare status", stamp(r.Taken))
	}
	if len(r.VoidInvitations) > 0 {
		a.warn("single-use invitations do not outlast a restore; these groups must make new ones: %s", r.VoidInvitations)
	}
	var tables []string
	for _, table := range slices.Sorted(maps.Keys(r.Unverified)) {
		tables = append(tables, fmt.Sprintf("%s: %d", table, r.Unverified[table]))
	}
	if len(tables) > 0 {
		a.warn("sign-ins, links, queued mail and mail settings come back too, even if they have ended since (%s)", strings.Join(tables, ", "))
	}
	if r.DryRun && r.Replaces {
		a.note("nothing has changed; to keep what would be dropped, take a backup first, and then give --force in place of --dry-run")
	}
}
