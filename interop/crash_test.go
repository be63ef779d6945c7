//go:build interop

package interop_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestNothingAcknowledgedIsLostInACrash(t *testing.T) {
	t.Parallel()
	kills := 50
	if os.Getenv("CI") == "true" {
		kills = 8
	}
	t.Run("SQLite", func(t *testing.T) { crashRepeatedly(t, kills) })
	t.Run("PostgreSQL", func(t *testing.T) { crashRepeatedly(t, kills, onPostgres(t, pgtest.Database(t))...) })
}

func crashRepeatedly(t *testing.T, kills int, flags ...string) {
	rig := gridrig.New(t)
	server := install(t, rig, append(flags, "--rate-limit", "0")...)
	workers := make([]*crashWorker, 4)
	for i := range workers {
		workers[i] = newCrashWorker(t, server.as(rig, fmt.Sprint("Lender", i)), server.as(rig, fmt.Sprint("Borrower", i)), i)
	}
	var acknowledged atomic.Int64
	for range kills {
		// The worker that brings the count to the mark kills the server, while the others are wherever they are.
		ctx, stop := context.WithCancel(t.Context())
		mark := acknowledged.Load() + 1 + rand.Int64N(60)
		var load sync.WaitGroup
		for _, w := range workers {
			load.Go(func() {
				defer stop()
				for w.step(ctx) {
					if acknowledged.Add(1) == mark {
						server.kill()
						stop()
					}
				}
			})
		}
		load.Wait()
		stop()
		require.GreaterOrEqual(t, acknowledged.Load(), mark, "the load ended before the kill")
		server.restart()
		for _, w := range workers {
			w.verify()
		}
		verifyRegistration(t, workers[0].lender)
	}
	var loans, cutOff int
	for _, w := range workers {
		w.verifyLedger()
		loans, cutOff = loans+len(w.loans), cutOff+w.cutOff
	}
	require.NotZero(t, loans)
	t.Logf("%d kills, %d changes acknowledged, %d of them loans; %d requests cut off", kills, acknowledged.Load(), loans, cutOff)
}

// A crashWorker changes things that no other worker touches, and so knows what must be true of them.
type crashWorker struct {
	t                *testing.T
	lender, borrower direct
	home             stubs.URI
	prefix           string

	facts  map[string]bool // whether a group, a share or the membership exists; absent while that is in doubt
	groups map[string]stubs.URI
	loans  []stubs.LoanID
	cutOff int
}

const (
	crashData  = "gsiftp://se.example/data"
	membership = "membership"
)

func newCrashWorker(t *testing.T, lender, borrower direct, number int) *crashWorker {
	w := &crashWorker{t: t, lender: lender, borrower: borrower, prefix: fmt.Sprintf("w%d-", number)}
	w.home = lender.lendingGroup(t, stubs.GroupName(w.prefix+"home"))
	_, err := lender.group(w.home).AddResourceToGroup(t.Context(), &stubs.AddResourceToGroup{Resource: resource.MustParse(crashData)})
	require.NoError(t, err)
	w.verify()
	return w
}

// step makes one change, and reports whether it was acknowledged.
func (w *crashWorker) step(ctx context.Context) bool {
	var fact string
	var err error
	switch home, choice := w.lender.group(w.home), rand.N(8); {
	case choice < 4 && w.facts[membership]:
		var lent *stubs.AskPermissionResponse
		ask := &stubs.AskPermission{Resource: resource.MustParse(crashData), CertificateRequest: testbed.CertificateRequest(), OmitReceipt: true}
		if lent, err = w.borrower.group(w.home).AskPermission(ctx, ask); err == nil {
			w.loans = append(w.loans, lent.Loan.ID)
		}
	case choice < 5:
		if fact = membership; w.facts[fact] {
			_, err = w.borrower.group(w.home).RemoveUserFromGroup(ctx, nil)
		} else {
			_, err = w.borrower.group(w.home).AddUserToGroup(ctx, nil)
		}
	case choice < 6:
		if fact = fmt.Sprint("gsiftp://se.example/extra", rand.N(3)); w.facts[fact] {
			_, err = home.RemoveResourceFromGroup(ctx, &stubs.RemoveResourceFromGroup{Resource: resource.MustParse(fact)})
		} else {
			_, err = home.AddResourceToGroup(ctx, &stubs.AddResourceToGroup{Resource: resource.MustParse(fact)})
		}
	default:
		var made *stubs.CreateGroupResponse
		if fact = fmt.Sprint(w.prefix, rand.N(3)); w.facts[fact] {
			_, err = w.lender.manager().DeleteGroup(ctx, &stubs.DeleteGroup{Group: w.groups[fact]})
		} else if made, err = w.lender.manager().CreateGroup(ctx, &stubs.CreateGroup{Name: stubs.GroupName(fact)}); err == nil {
			w.groups[fact] = made.Address
		}
	}
	if err == nil {
		w.facts[fact] = fact != "" && !w.facts[fact]
		return true
	}
	_, refused := errors.AsType[*stubs.Fault](err)
	assert.False(w.t, refused, "%s: %v", fact, err)
	delete(w.facts, fact)
	w.cutOff++
	return false
}

// verify compares what the server has with what it acknowledged, and learns how the change in doubt turned out.
func (w *crashWorker) verify() {
	t := w.t
	found := map[string]bool{"": false, membership: len(testbed.Property(t, w.lender.group(w.home), stubs.ElementMember)) == 2}
	for i := range 3 {
		found[fmt.Sprint("gsiftp://se.example/extra", i)], found[fmt.Sprint(w.prefix, i)] = false, false
	}
	for _, share := range testbed.Property(t, w.lender.group(w.home), stubs.ElementSharedResource) {
		found[share.Resource.String()] = share.Available
	}
	mine, err := w.lender.index().FindGroups(t.Context(), &stubs.FindGroups{MineOnly: true})
	require.NoError(t, err)
	w.groups = map[string]stubs.URI{}
	for _, group := range mine.Groups {
		found[string(group.Name)], w.groups[string(group.Name)] = true, group.Address
	}
	for fact, exists := range w.facts {
		require.Equal(t, exists, found[fact], fact)
	}
	w.facts = found
}

// verifyLedger finds every acknowledged loan, and an audit row for just the loans that are there.
func (w *crashWorker) verifyLedger() {
	t := w.t
	var ledger, audited []stubs.LoanID
	for request := (stubs.ListLoans{}); ; {
		page, err := w.lender.manager().ListLoans(t.Context(), &request)
		require.NoError(t, err)
		for _, loan := range page.Loans {
			ledger = append(ledger, loan.ID)
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			break
		}
	}
	for request := (stubs.ListEvents{}); ; {
		page, err := w.lender.manager().ListEvents(t.Context(), &request)
		require.NoError(t, err)
		for _, event := range page.Events {
			if event.Action == "loan.open" {
				audited = append(audited, event.Loan)
			}
		}
		if request.PageToken = page.NextPageToken; request.PageToken == "" {
			break
		}
	}
	assert.Subset(t, ledger, w.loans)
	assert.ElementsMatch(t, ledger, audited)
}

// verifyRegistration checks that the factory, the index and the groups themselves agree.
func verifyRegistration(t *testing.T, user direct) {
	var factory, index []stubs.URI
	for _, group := range testbed.Property(t, user.manager(), stubs.ElementActiveGroup) {
		factory = append(factory, group.Address)
		members := testbed.Property(t, user.group(group.Address), stubs.ElementMember)
		require.True(t, slices.ContainsFunc(members, func(m stubs.Member) bool { return m.User == group.Owner }), "%s has its owner", group.Name)
	}
	for _, entry := range testbed.Property(t, user.index(), stubs.ElementEntry) {
		index = append(index, entry.MemberServiceEPR.Address)
	}
	require.NotEmpty(t, factory)
	require.Equal(t, factory, index)
}
