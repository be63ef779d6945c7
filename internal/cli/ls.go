package cli

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

// A listedFile is an entry in the JSON of ls.
type listedFile struct {
	Name      string    `json:"name"` // as the storage has it
	URL       string    `json:"url"`
	Directory bool      `json:"directory"`
	Size      *int64    `json:"size,omitempty"`
	Modified  time.Time `json:"modified,omitzero"`
}

func (a *app) lsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ls URL",
		Short: "List a shared directory",
		Long: `List a shared directory through the gateway, with your own credential. The names
of directories end in a slash.

` + urlHelp,
		Example: `  gridshare ls -l gsiftp://se.example.org/data`,
		Args:    operands("URL"),
	}
	var long bool
	var group string
	cmd.Flags().BoolVarP(&long, "long", "l", false, "show the size in bytes, and the time of modification")
	cmd.Flags().Var(groupFlag(&group), "group", "go through this group (default any of yours that serves)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := parseStorageURL(args[0])
		if err != nil {
			return err
		}
		g, err := a.openGateway(cmd.Context(), group)
		if err != nil {
			return err
		}
		files, complete, err := g.listFiles(cmd.Context(), what)
		if err != nil {
			return err
		}
		if err := a.listing(files, func(t *text) { writeFiles(t, files, long) }); err != nil || complete {
			return err
		}
		return &exitError{status: exitFailure}
	}
	return cmd
}

// listFiles returns the entries of a directory, or the one of a file. It complains of those that cannot be used.
func (g *gateway) listFiles(ctx context.Context, what storageURL) (files []listedFile, complete bool, err error) {
	at, err := g.locate(ctx, what, false)
	if err != nil {
		return nil, false, err
	}
	self, err := g.Stat(ctx, at)
	var entries []dav.Entry
	if err == nil && self.IsDir {
		entries, err = g.List(ctx, at)
	}
	if err != nil {
		return nil, false, fmt.Errorf("%s: %w", what, err)
	} else if !self.IsDir {
		return []listedFile{describeFile(what, what.name(), self)}, true, nil
	}
	for _, entry := range entries {
		if entry.Err != nil {
			g.app.complain(fmt.Errorf("%s: %w", typedName(entry.Name), entry.Err))
			continue
		}
		files = append(files, describeFile(what.child(entry.Name), entry.Name, entry))
	}
	return files, len(files) == len(entries), nil
}

func describeFile(at storageURL, name string, entry dav.Entry) listedFile {
	file := listedFile{Name: name, URL: at.String(), Directory: entry.IsDir, Modified: entry.Modified}
	if entry.Size != dav.UnknownSize {
		file.Size = &entry.Size
	}
	return file
}

func writeFiles(t *text, files []listedFile, long bool) {
	sizes, width := make([]string, len(files)), len("SIZE")
	for i, file := range files {
		if sizes[i] = "-"; file.Size != nil {
			sizes[i] = strconv.FormatInt(*file.Size, 10)
		}
		width = max(width, len(sizes[i]))
	}
	for i, file := range files {
		name := typedName(file.Name)
		if file.Directory {
			name += "/"
		}
		if !long {
			t.verbatim(name)
			continue
		}
		if i == 0 {
			t.header(stays(fmt.Sprintf("%*s", width, "SIZE")), stays("MODIFIED"), stays("NAME"))
		}
		t.row(fmt.Sprintf("%*s", width, sizes[i]), file.Modified, name)
	}
}
