//go:build interop

package interop_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A crashWorker changes things that no other worker touches, and so knows what must be true of them.
type crashWorker struct {
	t                *testing.T
	name             string
	lender, borrower direct
	storage          *gridrig.XRootD
	myProxy          string

	home    stubs.URI
	shares  [3]resource.URL
	groups  [3]stubs.URI
	gateway string // the gateway's path for shares[gatewayShare]

	state     crashState // as acknowledged
	attempted crashState // as the change that was cut off would have left it
	sequence  int

	loans        []stubs.LoanID
	withdrawn    int // how many of the loans came before the last withdrawal
	uploads      []string
	acknowledged map[string]int // by kind of change
	cutOff       int
}

// crashState is what the server holds for one worker. A change takes effect in full or not at all.
type crashState struct {
	Member         bool
	Shares, Groups [3]bool
	ProxyEnds      int64 // in Unix seconds; 0 without a stored proxy
	RenewedUntil   int64 // the end of the order to renew from MyProxy; 0 without one
}

const loanShare, gatewayShare = 0, 1

var (
	errBusy  = errors.New("the server is too busy")
	errWrong = errors.New("wrong answer")
	timedOut = regexp.MustCompile(`deadline exceeded|timeout|timed out|in time`)
)

// setUp makes each kind of change once, so that even a short run has them all to lose.
func (w *crashWorker) setUp() {
	t, ctx := w.t, w.t.Context()
	w.storage.Put(t, w.name+"/seed", "")
	w.shares = [3]resource.URL{
		resource.MustParse("gsiftp://se.example/data"), resource.MustParse(w.storage.URL + "/" + w.name),
		resource.MustParse("gsiftp://se.example/extra"),
	}
	w.home, w.acknowledged = w.lender.lendingGroup(t, stubs.GroupName(w.name+"-home")), map[string]int{}
	for _, change := range []crashChange{
		w.withdraw, w.renewByHand, w.renewFromMyProxy, w.toggleMember, w.toggleShare(loanShare), w.toggleShare(gatewayShare),
		w.borrow, w.upload,
	} {
		require.NoError(t, w.apply(ctx, change))
	}
}

// A crashChange first notes in w.attempted what it is about to do. It returns its kind.
type crashChange func(context.Context) (string, error)

// step makes one change, and returns nil if it was acknowledged.
func (w *crashWorker) step(ctx context.Context) error { return w.apply(ctx, w.choose()) }

func (w *crashWorker) apply(ctx context.Context, change crashChange) error {
	w.attempted = w.state
	w.sequence++
	kind, err := change(ctx)
	if err != nil {
		return fmt.Errorf("%s: %w", kind, err)
	}
	w.state = w.attempted
	w.acknowledged[kind]++
	return nil
}

// choose keeps renewals and withdrawals rare, because each costs the server a new RSA key.
func (w *crashWorker) choose() crashChange {
	s, choice := w.state, rand.N(50)
	switch {
	case s.ProxyEnds == 0, choice == 0 && s.RenewedUntil == 0:
		return w.renewByHand
	case choice == 1, time.Until(time.Unix(s.ProxyEnds, 0)) > 8*time.Hour:
		return w.withdraw
	case choice <= 2:
		return w.renewFromMyProxy
	case choice < 10:
		return w.toggleGroup
	case choice < 15:
		return w.toggleShare(rand.N(len(w.shares)))
	case choice < 18, !s.Member:
		return w.toggleMember
	case choice < 30 && s.Shares[gatewayShare]:
		return w.upload
	case choice < 30:
		return w.toggleShare(gatewayShare)
	case s.Shares[loanShare]:
		return w.borrow
	}
	return w.toggleShare(loanShare)
}

// explain fails the test unless the kill, or a busy machine, accounts for a change that was not acknowledged.
func (w *crashWorker) explain(err error, killed bool) {
	fault, refused := errors.AsType[*stubs.Fault](err)
	switch {
	case errors.Is(err, errBusy), timedOut.MatchString(err.Error()),
		refused && slices.Contains([]string{refusal.Unavailable.Name, refusal.PeerUnreachable.Name}, string(fault.Code)):
		w.t.Log(err)
	case killed && !refused && !errors.Is(err, errWrong):
		w.cutOff++
	default:
		w.t.Error(err)
	}
}

func (w *crashWorker) renewByHand(ctx context.Context) (string, error) {
	w.attempted.ProxyEnds = max(w.state.ProxyEnds+1, time.Now().Add(2*time.Hour).Unix())
	return "renewals by hand", w.lender.storeProxy(ctx, w.home, time.Unix(w.attempted.ProxyEnds, 0))
}

func (w *crashWorker) renewFromMyProxy(ctx context.Context) (string, error) {
	const kind = "renewals from MyProxy"
	w.attempted.RenewedUntil = max(w.state.RenewedUntil+1, time.Now().Add(48*time.Hour).Unix())
	longer := time.Until(time.Unix(w.state.ProxyEnds, 0)).Truncate(time.Minute) + 30*time.Minute
	set, err := w.lender.group(w.home).SetRenewal(ctx, &stubs.SetRenewal{Renewal: &stubs.Renewal{
		Server: w.myProxy, Username: w.name, Until: time.Unix(w.attempted.RenewedUntil, 0), Lifetime: stubs.Duration(longer),
	}})
	if err != nil {
		return kind, err
	}
	w.attempted.ProxyEnds = set.Member.ProxyExpires.Unix()
	if order := set.Member.Renewal; order != nil && timedOut.MatchString(order.LastError) {
		w.state = w.attempted // the order stands
		return kind, fmt.Errorf("%w: %s", errBusy, order.LastError)
	}
	if w.attempted.ProxyEnds <= w.state.ProxyEnds {
		return kind, fmt.Errorf("%w: the proxy is no longer than before: %+v", errWrong, set.Member.Renewal)
	}
	return kind, nil
}

func (w *crashWorker) withdraw(ctx context.Context) (string, error) {
	w.attempted = crashState{Member: w.state.Member, Groups: w.state.Groups}
	_, err := w.lender.manager().Withdraw(ctx, &stubs.Withdraw{})
	if err == nil {
		w.withdrawn = len(w.loans)
	}
	return "withdrawals", err
}

func (w *crashWorker) toggleMember(ctx context.Context) (_ string, err error) {
	if w.attempted.Member = !w.state.Member; w.state.Member {
		_, err = w.borrower.group(w.home).RemoveUserFromGroup(ctx, nil)
	} else {
		_, err = w.borrower.group(w.home).AddUserToGroup(ctx, nil)
	}
	return "memberships", err
}

func (w *crashWorker) toggleShare(i int) crashChange {
	return func(ctx context.Context) (_ string, err error) {
		home, terms := w.lender.group(w.home), stubs.Terms{Gateway: i == gatewayShare, Writable: i == gatewayShare}
		if w.attempted.Shares[i] = !w.state.Shares[i]; w.state.Shares[i] {
			_, err = home.RemoveResourceFromGroup(ctx, &stubs.RemoveResourceFromGroup{Resource: w.shares[i]})
		} else {
			_, err = home.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: w.shares[i], Terms: &terms})
		}
		return "shares", err
	}
}

func (w *crashWorker) groupName(i int) stubs.GroupName {
	return stubs.GroupName(fmt.Sprint(w.name, "-", i))
}

func (w *crashWorker) toggleGroup(ctx context.Context) (string, error) {
	i := rand.N(len(w.groups))
	if w.attempted.Groups[i] = !w.state.Groups[i]; w.state.Groups[i] {
		_, err := w.lender.manager().DeleteGroup(ctx, &stubs.DeleteGroup{Group: w.groups[i]})
		return "groups", err
	}
	made, err := w.lender.manager().CreateGroup(ctx, &stubs.CreateGroup{Name: w.groupName(i)})
	if err == nil {
		w.groups[i] = made.Address
	}
	return "groups", err
}

func (w *crashWorker) borrow(ctx context.Context) (string, error) {
	lent, err := w.borrower.group(w.home).AskPermission(ctx, &stubs.AskPermission{
		Resource: w.shares[loanShare], CertificateRequest: testbed.CertificateRequest(), OmitReceipt: true,
	})
	if err == nil {
		w.loans = append(w.loans, lent.Loan.ID)
	}
	return "loans", err
}

// upload writes a new file through the gateway. Its content is its name.
func (w *crashWorker) upload(ctx context.Context) (string, error) {
	const kind = "gateway writes"
	if w.gateway == "" {
		found, err := w.borrower.group(w.home).GetGatewayAddress(ctx, &stubs.GetGatewayAddress{Resource: w.shares[gatewayShare]})
		if err != nil {
			return kind, err
		}
		_, path, _ := strings.Cut(string(found.Address), "/gateway/")
		w.gateway = "/gateway/" + strings.TrimSuffix(path, "/")
	}
	name := fmt.Sprint("upload", w.sequence)
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, w.borrower.url+w.gateway+"/"+name, strings.NewReader(name))
	if err != nil {
		return kind, err
	}
	response, err := w.borrower.http.Do(request)
	if err != nil {
		return kind, err
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // it only adds to the error
	switch response.StatusCode {
	case http.StatusCreated:
		w.uploads = append(w.uploads, name)
		return kind, nil
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return kind, fmt.Errorf("%w: %s", errBusy, text)
	}
	return kind, fmt.Errorf("%w: %s: %s", errWrong, response.Status, text)
}
