package cli

import (
	"cmp"
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// defaultLoanLifetime is what the contract gives a request that names none.
const defaultLoanLifetime = time.Hour

// A loanRequest is what the command line asks to borrow.
type loanRequest struct {
	client.BorrowOptions
	resource resource.URL
	group    string
}

func (a *app) borrowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "borrow URL (--out FILE | -- COMMAND...)",
		Short: "Borrow a proxy for a resource that a group of yours shares",
		Long: `Borrow a short-lived proxy of a member who shares the resource. The lender sees the loan.

COMMAND runs with X509_USER_PROXY naming the proxy. Its exit status is passed on, and the
proxy's file is then removed. The key is made here, and never sent.

Where you use a file from --out, unset X509_USER_CERT: globus-url-copy prefers it to the proxy.`,
		Example: `  gridshare borrow gsiftp://se.example.org/data -- \
      globus-url-copy gsiftp://se.example.org/data/run1.dat run1.dat
  gridshare borrow root://se.example.org//data --lifetime 4h --out loan.pem`,
		DisableFlagsInUseLine: true,
		Args: func(cmd *cobra.Command, args []string) error {
			if dash := cmd.ArgsLenAtDash(); dash >= 0 {
				args = args[:dash]
			}
			if len(args) > 1 {
				return usagef("unexpected argument %q; put -- before a command", args[1])
			}
			return operands("URL")(cmd, args)
		},
	}
	var request loanRequest
	flags := cmd.Flags()
	flags.SortFlags = false
	out := flags.StringP("out", "o", "", "write the proxy to this `file`")
	flags.Var(lifetimeFlag(&request.Lifetime), "lifetime", "how long the loan lasts, within the lender's terms (default 1h)")
	flags.Var(groupFlag(&request.group), "group", "borrow through this group (default any of yours that serves)")
	flags.Var(dnFlag(&request.Lender), "lender", "borrow from this member")
	flags.BoolVar(&request.ForJobs, "for-jobs", false, "insist on a full proxy, which can submit jobs")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		command := args[1:]
		switch {
		case (*out == "") == (len(command) == 0):
			return usagef("give either --out FILE or -- COMMAND")
		case *out == "-":
			return usagef("--out needs a file, since the proxy holds a private key")
		case a.json && len(command) > 0:
			return usagef("--json needs --out, since standard output belongs to the command")
		}
		if request.resource, err = resource.Parse(args[0]); err != nil {
			return err
		}
		if request.Key = a.NewKey; request.Key == nil {
			request.Key = raceForKey()
		}
		if *out != "" {
			return a.borrowToFile(cmd.Context(), request, *out)
		}
		return a.borrowForCommand(cmd.Context(), request, command)
	}
	return cmd
}

// raceForKey starts on a key at once, and returns the way to wait for it. That is most of a loan's time, and its length
// is a matter of luck, so a second core tries too.
func raceForKey() func() (*rsa.PrivateKey, error) {
	type result struct {
		key *rsa.PrivateKey
		err error
	}
	racers := min(2, runtime.NumCPU())
	finished := make(chan result, racers)
	for range racers {
		go func() {
			key, err := gsi.NewKey()
			finished <- result{key, err}
		}()
	}
	return func() (*rsa.PrivateKey, error) {
		first := <-finished
		return first.key, first.err
	}
}

func (a *app) borrow(ctx context.Context, request loanRequest) (*client.Loan, error) {
	from, err := a.source(ctx, request.group)
	if err != nil {
		return nil, err
	}
	loan, err := from.Borrow(ctx, request.resource, request.BorrowOptions)
	if err != nil {
		return nil, err
	}
	wanted := cmp.Or(request.Lifetime, defaultLoanLifetime)
	if got := loan.Ends.Sub(loan.Started); got < wanted-time.Second { // the ledger keeps whole seconds
		a.note("the loan is cut short to %s, from %s, by the lender's terms, the lender's proxy or a policy",
			duration.Approx(got), duration.Approx(wanted))
	}
	return loan, nil
}

// A source is one group, or the client, which stands for any group of the user's.
type source interface {
	Borrow(context.Context, resource.URL, client.BorrowOptions) (*client.Loan, error)
	GatewayAddress(context.Context, resource.URL) (*stubs.GetGatewayAddressResponse, error)
}

func (a *app) source(ctx context.Context, group string) (source, error) {
	if group != "" {
		return a.group(ctx, group)
	}
	return a.client(ctx)
}

func (a *app) borrowToFile(ctx context.Context, request loanRequest, path string) error {
	if err := a.checkDestination(path); err != nil {
		return err
	}
	loan, err := a.borrow(ctx, request)
	if err != nil {
		return err
	}
	if err := loan.Credential.WriteFile(path); err != nil {
		return err
	}
	written := struct {
		stubs.Loan
		File string `json:"file"`
	}{loan.Loan, path}
	return a.result(written, func(t *text) {
		t.field("Loan", loan.ID)
		t.field("Lender", loan.Lender)
		t.field("Group", loan.GroupName)
		t.field("Ends", a.moment(loan.Ends))
		t.field("File", path)
	})
}

// checkDestination refuses, before a loan is on record, a file that cannot be written or that the user would miss.
func (a *app) checkDestination(path string) error {
	if existing, err := os.Lstat(path); err == nil {
		if !existing.Mode().IsRegular() && existing.Mode().Type() != os.ModeSymlink {
			return fmt.Errorf("--out %s is not a regular file", path)
		}
		paths := a.paths()
		for _, own := range []string{paths.Proxy, paths.Cert, paths.Key} {
			target, _ := os.Stat(own)
			link, _ := os.Lstat(own)
			if os.SameFile(existing, target) || os.SameFile(existing, link) {
				return fmt.Errorf("--out %s would overwrite your own credential; choose another file", path)
			}
		}
	}
	probe, err := os.CreateTemp(filepath.Dir(path), ".x509-*")
	if failed, ok := errors.AsType[*os.PathError](err); ok {
		return fmt.Errorf("cannot write %s: %w", path, failed.Err)
	} else if err != nil {
		return err
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (a *app) urlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "url URL",
		Short: "Print the gateway's address for a shared resource",
		Long: `Print the gateway's address for a resource that is shared with --gateway.

Any HTTPS or WebDAV client reaches it there, with your own credential.`,
		Example: `  davix-get -P grid "$(gridshare url https://dav.example.org/optics/run1.dat)" run1.dat`,
		Args:    operands("URL"),
	}
	var group string
	cmd.Flags().Var(groupFlag(&group), "group", "go through this group (default any of yours that serves)")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		what, err := resource.Parse(args[0])
		if err != nil {
			return err
		}
		from, err := a.source(cmd.Context(), group)
		if err != nil {
			return err
		}
		gateway, err := from.GatewayAddress(cmd.Context(), what)
		if err != nil {
			return err
		}
		return a.result(gateway, func(t *text) { t.line("%s", gateway.Address) })
	}
	return cmd
}
