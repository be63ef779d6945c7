package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/durable"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	// The pause after a renewal that failed doubles between these. No timer is set for longer either, since timers stand
	// still while a laptop sleeps.
	shortestPause, longestPause = time.Second, 30 * time.Second
	// renewalTimeout bounds one attempt, so that a server which hangs does not use up the loan.
	renewalTimeout = 30 * time.Second
)

var errRevoked = errors.New("it was revoked")

// A loanKeeper replaces the proxy of a running command by further loans, from the same lender through the same group.
// Each is a loan like any other, so the server applies the lender's terms afresh.
type loanKeeper struct {
	app     *app
	request loanRequest
	file    *loanFile

	loans   []stubs.Loan // the one in the file, and the one before it
	ends    time.Time    // of the one in the file, by this machine's clock
	due     time.Time    // of the next attempt; zero when there will be none
	pause   time.Duration
	stalled bool  // the last loan ends when the one before it does
	problem error // why the loan has not been renewed

	toldOfProblem, toldOfEnd bool
}

func (a *app) newLoanKeeper(request loanRequest, loan *client.Loan, file *loanFile) *loanKeeper {
	// A job must not change its identity midway.
	request.Lender, request.group, request.Key = loan.Lender, string(loan.Group), a.NewKey
	k := &loanKeeper{app: a, request: request, file: file}
	k.hold(loan.Loan)
	return k
}

// hold notes a loan that has just begun, and plans its renewal for when a third of it is left.
func (k *loanKeeper) hold(loan stubs.Loan) {
	now := k.app.Now().Round(0)
	k.loans = append([]stubs.Loan{loan}, k.loans[:min(len(k.loans), 1)]...)
	k.ends = now.Add(loan.Ends.Sub(loan.Started)) // the server's clock may differ from this machine's
	k.due = now.Add(max(k.ends.Sub(now)/3*2, shortestPause))
	k.pause = shortestPause
}

// run renews the loan until ctx ends, or until the loan has ended for good.
func (k *loanKeeper) run(ctx context.Context) {
	for {
		k.tellOfEnd()
		now := k.app.Now()
		switch {
		case ctx.Err() != nil, k.due.IsZero() && k.toldOfEnd:
			return
		case !k.due.IsZero() && !now.Before(k.due):
			k.attempt(ctx)
			continue
		}
		wait := longestPause
		for _, event := range []time.Time{k.due, k.ends} {
			if event.After(now) {
				wait = min(wait, event.Sub(now))
			}
		}
		k.app.Sleep(ctx, wait)
	}
}

func (k *loanKeeper) attempt(ctx context.Context) {
	loan, err := k.renew(ctx)
	switch {
	case err == nil && loan.Ends.Equal(k.loans[0].Ends):
		k.stall(loan.Loan)
	case err == nil:
		k.hold(loan.Loan)
		if k.toldOfProblem || k.toldOfEnd {
			k.app.note("the loan is renewed after all, until %s", k.app.moment(k.ends))
		}
		k.stalled, k.problem, k.toldOfProblem, k.toldOfEnd = false, nil, false, false
	case ctx.Err() != nil:
		k.problem = cmp.Or(k.problem, errors.New("the command ended before the server answered"))
	case errors.Is(err, errFileRemoved): // a command that is done with its proxy needs no early warning
		k.due, k.problem = time.Time{}, err
	case isFirm(err):
		k.due, k.problem = time.Time{}, err
		k.tellOfProblem("the loan cannot be renewed")
	default:
		// A restart of the server is not worth a warning in the job's output.
		if k.problem = err; k.pause == longestPause && !k.toldOfProblem {
			k.tellOfProblem("still trying to renew the loan")
		}
		k.due, k.pause = k.app.Now().Add(k.pause), min(2*k.pause, longestPause)
	}
}

// stall handles a renewal that gained no time. The lender may yet renew her proxy, so one more is tried near the end,
// and then none until the loan is over. Trying more often would fill her ledger.
func (k *loanKeeper) stall(loan stubs.Loan) {
	k.hold(loan)
	k.problem = errors.New("the share, or the lender's stored proxy, lasts no longer")
	if k.stalled {
		k.due = k.ends.Add(shortestPause)
		return
	}
	if k.stalled = true; k.due.Before(k.ends.Add(-renewalTimeout)) {
		k.due = k.ends.Add(-renewalTimeout)
	}
	k.tellOfProblem("the loan cannot be prolonged for now")
}

func (k *loanKeeper) renew(ctx context.Context) (*client.Loan, error) {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	if err := k.file.checkUnchanged(); err != nil {
		return nil, err
	}
	if err := durable.CheckRoom(filepath.Dir(k.file.path)); err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", k.file.path, err)
	}
	if err := k.checkNotRevoked(ctx); err != nil {
		return nil, err
	}
	return k.app.borrowAndSave(ctx, k.request, k.file.replace)
}

// checkNotRevoked keeps a renewal from undoing a revocation or a withdrawal. Two loans overlap, and either counts.
func (k *loanKeeper) checkNotRevoked(ctx context.Context) error {
	for _, held := range k.loans {
		filter := stubs.ListLoans{
			Group: held.Group, Borrower: held.Borrower, Kind: stubs.LoanKindProxy,
			Since: held.Started, Before: held.Started.Add(time.Second),
		}
		for loan, err := range k.app.connected.Loans(ctx, filter) {
			if err != nil {
				return err
			} else if loan.ID == held.ID && loan.Status == stubs.LoanStatusRevoked {
				return fmt.Errorf("%w (%s)", errRevoked, loan.RevocationReason)
			}
		}
	}
	return nil
}

// isFirm reports whether an error means that the share no longer serves this command. All else may pass: a proxy or a
// CRL that has expired, for example, may be renewed.
func isFirm(err error) bool {
	fault, refused := errors.AsType[*stubs.Fault](err)
	if !refused {
		return errors.Is(err, errRevoked) || errors.Is(err, errFileRewritten)
	}
	return slices.ContainsFunc([]refusal.Code{
		refusal.UnknownGroup, refusal.NotShared, refusal.NotMember, refusal.Banned, refusal.CredentialRevoked,
		refusal.OutsideTerms, refusal.GatewayOnly, refusal.ProxyLoansOff,
	}, func(code refusal.Code) bool { return code.Name == string(fault.Code) })
}

func (k *loanKeeper) tellOfProblem(what string) {
	if k.toldOfProblem = true; k.app.Now().Before(k.ends) {
		k.app.warn("%s; it ends at %s\n%v", what, k.app.moment(k.ends), k.problem)
	} else if k.toldOfEnd && k.due.IsZero() {
		k.app.warn("%s: %v", what, k.problem)
	}
}

// tellOfEnd explains the refusals that the command is about to meet. A first attempt that is due comes before it.
func (k *loanKeeper) tellOfEnd() {
	if k.toldOfEnd || k.problem == nil || k.app.Now().Before(k.ends) {
		return
	}
	k.toldOfEnd = true
	k.app.warn("the loan ended at %s, so services now refuse the command's proxy\nit was not renewed: %v", stamp(k.ends), k.problem)
}
