package container

import (
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// gcPercent is the server's default for GOGC. With Go's own, 100, a query over 10,000 groups takes about 200 MB.
const gcPercent = 75

// heapFloor is the size of a block that is never touched, and so takes no memory. The collector counts it as live.
// Without it, a small server would collect after every few calls.
const heapFloor = 8 << 20

// Command returns "gridshare serve".
func Command() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the gridshare container",
		Long: `Run the gridshare container, until SIGINT or SIGTERM.

Each flag is also a key of the TOML configuration, with underscores for dashes. The meta policy is in that file only.
Changes to CAs, CRLs, the host certificate and the site model take effect at once; the rest needs a restart.`,
		Example: `  gridshare serve --listen :8443 --data /var/lib/gridshare \
      --cert hostcert.pem --key hostkey.pem \
      --cert-dir /etc/grid-security/certificates
  gridshare serve --config /etc/gridshare/gridshare.toml`,
		Args: cobra.NoArgs,
	}
	flags := AddFlags(command.Flags())
	command.RunE = func(command *cobra.Command, _ []string) error {
		config, err := flags.Config()
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		c, err := Start(ctx, config, time.Now, newLogger(command.ErrOrStderr(), config))
		if err != nil {
			return config.blame(err)
		}
		if os.Getenv("GOGC") == "" {
			debug.SetGCPercent(gcPercent)
			defer runtime.KeepAlive(make([]byte, heapFloor))
		}
		return c.Run(ctx)
	}
	return command
}

func newLogger(w io.Writer, config Config) *slog.Logger {
	options := &slog.HandlerOptions{Level: config.LogLevel}
	if config.LogJSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
