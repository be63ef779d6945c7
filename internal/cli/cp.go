package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/copier"
	"github.com/gridshare/gridshare/internal/cli/dav"
)

const (
	defaultParallel = 8
	// maxParallel keeps the requests of one run, two for a large file and the listings, within the gateway's 64 for a user.
	maxParallel = 16
)

// A copyRun is one run of cp.
type copyRun struct {
	*gateway
	copier    *copier.Copier
	recursive bool
	sources   []string
	target    string
	taken     map[string]bool // the names in the target that a source has gone to
}

func (a *app) cpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cp SOURCE... TARGET",
		Short: "Copy files from or to shared storage",
		Long: `Copy files from or to shared storage through the gateway, with your own
credential. Either the sources or the target are URLs, and the other is local.

If TARGET is a directory, or ends in a slash, each source is copied into it.
Otherwise TARGET is the name of the copy. A directory that is written with a
final slash stands for what it holds, as in rsync.

A file gets its name only when it is whole, and has been checked against the
storage's checksum if there is one. After a failure or Ctrl-C, run the same
command again: it skips what is complete, and continues partial downloads.
The exit status is 0 only if everything was copied.

` + urlHelp,
		Example: `  gridshare cp gsiftp://se.example.org/data/run1.dat .
  gridshare cp -r gsiftp://se.example.org/data/raw .      # makes ./raw
  gridshare cp -r results/ gsiftp://se.example.org/data   # what results holds
  gridshare cp *.png gsiftp://se.example.org/data/plots/`,
		Args: func(cmd *cobra.Command, args []string) error {
			return operands("SOURCE", "TARGET")(cmd, args[:min(2, len(args))])
		},
	}
	run := &copyRun{taken: map[string]bool{}}
	var config copier.Config
	var group string
	var quiet bool
	cmd.Flags().BoolVarP(&run.recursive, "recursive", "r", false, "copy directories, with all that they hold")
	cmd.Flags().BoolVarP(&config.FollowLinks, "dereference", "L", false, "upload what symbolic links in a directory lead to")
	cmd.Flags().IntVar(&config.Parallel, "parallel", defaultParallel, "copy `N` files at once")
	cmd.Flags().BoolVarP(&quiet, "quiet", "q", false, "show no progress")
	cmd.Flags().Var(groupFlag(&group), "group", "go through this group (default any of yours that serves)")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx := cmd.Context()
		run.sources, run.target = args[:len(args)-1], args[len(args)-1]
		if config.Parallel < 1 || config.Parallel > maxParallel {
			return usagef("--parallel: want a number from 1 to %d", maxParallel)
		} else if err := run.checkOperands(); err != nil {
			return err
		}
		if run.gateway, err = a.openGateway(ctx, group); err != nil {
			return err
		}
		progress := a.newProgress(quiet)
		config.Client, config.Progress, run.Retrying = run.Client, progress, progress.messages.noteRetries()
		stderr := a.Stderr
		a.Stderr = progress.messages.Stderr // so that a warning about the credential does not tear the bars
		run.copier = copier.New(ctx, config)
		if isURL(run.target) {
			err = run.upload(ctx)
		} else {
			err = run.download(ctx)
		}
		count, stopped := run.copier.Wait()
		a.Stderr = stderr
		progress.close(err == nil && stopped == nil && count.Failed == 0)
		if err != nil {
			return err
		}
		return a.reportCopy(count, stopped)
	}
	return cmd
}

func isURL(operand string) bool { return urlStart.MatchString(operand) }

func (r *copyRun) checkOperands() error {
	for _, operand := range append(slices.Clip(r.sources), r.target) {
		if operand == "" || operand == "-" {
			return usagef("cp copies files by name, and %q is none; for a stream, give curl the address from: gridshare url URL", operand)
		} else if isURL(operand) {
			if _, err := parseStorageURL(operand); err != nil {
				return err
			}
		}
	}
	switch {
	case !slices.ContainsFunc(r.sources, func(source string) bool { return isURL(source) == isURL(r.target) }):
		return nil
	case isURL(r.target):
		return usagef("cp does not copy from one URL to another; copy to a local directory first")
	}
	return usagef("either every SOURCE or the TARGET must be a URL, such as gsiftp://se.example.org/data")
}

// eachSource starts every source. The failure of an only source is the command's, and needs no count.
func (r *copyRun) eachSource(ctx context.Context, start func(source string) error) error {
	for _, source := range r.sources {
		err := start(source)
		if isURL(source) && strings.Contains(source, "*") && dav.HasStatus(err, http.StatusNotFound) {
			err = fmt.Errorf("%w\n* is no pattern in a URL; name each file, or copy the directory with -r", err)
		}
		if err != nil && (len(r.sources) == 1 || ctx.Err() != nil) {
			return err
		} else if err != nil {
			r.copier.Fail("", err)
		}
	}
	return nil
}

// reportCopy ends a run with its count.
func (a *app) reportCopy(count copier.Count, stopped error) error {
	complete := count.Failed == 0 && stopped == nil
	result := struct {
		copier.Count
		Complete bool `json:"complete"`
	}{count, complete}
	err := a.result(result, func(t *text) { t.line("%s", describeCount(count)) })
	switch {
	case errors.Is(stopped, errInterrupted):
		return fmt.Errorf("%w; to continue, run the same command again", stopped)
	case stopped != nil:
		return fmt.Errorf("%w\nthe copy stopped there; to continue later, run the same command again", stopped)
	case err != nil || complete:
		return err
	}
	return &exitError{status: exitFailure}
}

func describeCount(count copier.Count) string {
	parts := []string{"Copied " + plural(count.Copied, "file")}
	if count.Copied > 0 {
		checked := fmt.Sprintf("%d verified by checksum", count.Verified)
		if count.Verified == 0 {
			checked = "the storage gave no checksums"
		}
		parts[0] += fmt.Sprintf(" (%s, %s)", humanize.IBytes(uint64(count.Bytes)), checked)
	}
	if count.Skipped > 0 {
		parts = append(parts, fmt.Sprintf("skipped %d already complete", count.Skipped))
	}
	if count.Failed > 0 {
		parts = append(parts, fmt.Sprintf("%d failed", count.Failed))
	}
	return strings.Join(parts, "; ") + "."
}
