package cli

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/version"
)

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the release of this program",
		Example: "  gridshare version --json",
		Args:    operands(),
		RunE: func(*cobra.Command, []string) error {
			build := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{version.String(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return a.result(build, func(t *text) { t.line("gridshare %s (%s, %s)", build.Version, build.Go, build.Platform) })
		},
	}
}
