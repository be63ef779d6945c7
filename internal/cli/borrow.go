package cli

import (
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// defaultLoanLifetime is what the contract gives a request that names none.
const defaultLoanLifetime = time.Hour

// revokeTimeout bounds the cleaning up after a failure.
const revokeTimeout = 5 * time.Second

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

While COMMAND runs, the file is renewed by further loans from the same lender, until one is
revoked, the share ends or COMMAND changes the file. You are told if the loan ends first.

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
	flags.Var(lifetimeFlag(&request.Lifetime), "lifetime", "how long each loan lasts, within the lender's terms (default 1h)")
	flags.Var(groupFlag(&request.group), "group", "borrow through this group (default any of yours that serves)")
	var lender userArgument
	flags.Var(userFlag(&lender), "lender", "borrow from this member")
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
		if request.Lender, err = a.memberOfAny(cmd.Context(), request.group, lender); err != nil {
			return err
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

// borrowAndSave takes a loan and saves its proxy. If either fails, it leaves no loan outstanding.
func (a *app) borrowAndSave(ctx context.Context, request loanRequest, save func(*gsi.Credential) error) (*client.Loan, error) {
	from, err := a.source(ctx, request.group)
	if err != nil {
		return nil, err
	}
	if request.Key == nil {
		request.Key = gsi.NewKey
	}
	request.Key = sync.OnceValues(request.Key)
	request.InDoubt = func(group stubs.URI) {
		key, _ := request.Key() // the request was made with it
		a.revokeByKey(ctx, group, key)
	}
	loan, err := from.Borrow(ctx, request.resource, request.BorrowOptions)
	if err != nil {
		return nil, err
	}
	if err := save(loan.Credential); err != nil {
		a.revokeUnused(ctx, loan.Loan)
		return nil, err
	}
	return loan, nil
}

// revokeUnused ends a loan that came to nothing, even when ctx is over.
func (a *app) revokeUnused(ctx context.Context, loan stubs.Loan) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), revokeTimeout)
	defer cancel()
	g, err := a.connected.Group(ctx, string(loan.Group))
	if err == nil {
		_, err = g.RevokeLoan(ctx, loan.ID)
	}
	if err != nil {
		a.warn("the unused loan is still outstanding; end it with: gridshare revoke %s\n%v", loan.ID, err)
	}
}

// revokeByKey ends the loan, if there is one, that a failed request has left. Its key tells it from others.
func (a *app) revokeByKey(ctx context.Context, group stubs.URI, key *rsa.PrivateKey) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), revokeTimeout)
	defer cancel()
	public, _ := x509.MarshalPKIXPublicKey(key.Public()) // it takes every RSA key
	fingerprint := fmt.Sprintf("%x", sha256.Sum256(public))
	filter := stubs.ListLoans{Group: group, Borrower: a.connected.User(), Kind: stubs.LoanKindProxy, OutstandingOnly: true}
	for loan, err := range a.connected.Loans(ctx, filter) {
		if err != nil {
			a.warn("a request that failed may have left a loan outstanding; look for it with: gridshare loans")
		} else if loan.KeyFingerprint == fingerprint {
			a.revokeUnused(ctx, loan)
			return
		}
	}
}

func (a *app) noteIfCutShort(request loanRequest, loan *client.Loan) {
	wanted := cmp.Or(request.Lifetime, defaultLoanLifetime)
	if got := loan.Ends.Sub(loan.Started); got < wanted-time.Second { // the ledger keeps whole seconds
		a.note("the loan is cut short to %s, from %s, by the lender's terms, the lender's proxy or a policy",
			duration.Approx(got), duration.Approx(wanted))
	}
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
	loan, err := a.borrowAndSave(ctx, request, func(proxy *gsi.Credential) error { return proxy.WriteFile(path) })
	if err != nil {
		return err
	}
	a.noteIfCutShort(request, loan)
	written := struct {
		stubs.Loan
		File string `json:"file"`
	}{loan.Loan, path}
	err = a.result(written, func(t *text) {
		t.field("Loan", loan.ID)
		t.field("Lender", loan.Lender)
		t.field("Group", loan.GroupName)
		t.field("Ends", a.moment(loan.Ends))
		t.field("File", path)
	})
	if err != nil {
		a.revokeUnused(ctx, loan.Loan)
		return errors.Join(err, os.Remove(path))
	}
	return nil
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
	} else if !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err := durable.CheckRoom(filepath.Dir(path)); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

func (a *app) urlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "url URL",
		Short: "Print the gateway's address for a shared resource",
		Long: `Print the gateway's address for a resource that is shared with --gateway.

Any HTTPS or WebDAV client reaches it there, with your own credential.`,
		Example: `  davix-ls -P grid "$(gridshare url https://dav.example.org/optics)"`,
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
