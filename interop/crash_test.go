//go:build interop

package interop_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/pgtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var kills = flag.Int("kills", 8, "how often the crash test kills the server, on each database")

func TestNothingAcknowledgedIsLostInACrash(t *testing.T) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { crashRepeatedly(t, "--public-url", "https://gridshare.invalid:8443") })
	t.Run("PostgreSQL", func(t *testing.T) { crashRepeatedly(t, onPostgres(t, pgtest.Database(t))...) })
}

func crashRepeatedly(t *testing.T, flags ...string) {
	rig, setUp := gridrig.New(t), myProxySetUps(t)["trusted retriever"]
	lenders := []*gridrig.User{rig.User(t, "Lender0"), rig.User(t, "Lender1"), rig.User(t, "Lender2")}
	storage, myProxy := rig.XRootD(t, lenders...), rig.MyProxy(t, setUp.config...)
	renewer, err := rig.CA.WriteHost(t.TempDir(), rig.CA.Issue(gsi.MustParseDN(renewerDN)))
	require.NoError(t, err)
	server := install(t, rig, append(flags, "--rate-limit", "0", "--client-cert", renewer.Cert, "--client-key", renewer.Key,
		"--allow-host", storage.Address, "--allow-host", myProxy.Address)...)

	var workers []*crashWorker
	for i, lender := range lenders {
		w := &crashWorker{
			t: t, name: fmt.Sprint("w", i), storage: storage, myProxy: myProxy.Address,
			lender: server.with(rig, lender.Proxy(t)), borrower: server.as(rig, fmt.Sprint("Borrower", i)),
		}
		_, err := lender.Run(t, "myproxy-init", slices.Concat(myProxy.Flags(), setUp.arguments, []string{"-l", w.name})...)
		require.NoError(t, err)
		w.setUp()
		workers = append(workers, w)
	}

	for killed, idle := 0, 0; killed < *kills; {
		underLoad := killUnderLoad(t, server, workers)
		require.False(t, t.Failed())
		server.serve("127.0.0.1:0") // another process may have taken the old port
		for _, w := range workers {
			w.lender, w.borrower = server.with(rig, w.lender.credential), server.with(rig, w.borrower.credential)
			w.verify()
		}
		verifyRegistration(t, workers[0].lender)
		if !underLoad {
			idle++
			require.LessOrEqual(t, idle, max(*kills/10, 2), "the server is too often too busy to answer")
			continue
		}
		if killed++; killed%100 == 0 && killed < *kills {
			verifyRecords(t, workers, killed)
		}
	}
	verifyRecords(t, workers, *kills)
}

// killUnderLoad has the worker that brings the count of changes to a random mark kill the server, while the others are
// wherever they are. It returns false if the load ended before that, because the server was too busy to answer.
func killUnderLoad(t *testing.T, server *installation, workers []*crashWorker) bool {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var left atomic.Int64
	left.Store(1 + rand.Int64N(40))
	var load sync.WaitGroup
	for _, w := range workers {
		load.Go(func() {
			for {
				if err := w.step(ctx); err != nil {
					w.explain(err, left.Load() <= 0)
					return
				}
				if left.Add(-1) == 0 {
					server.kill()
					stop()
					return
				}
			}
		})
	}
	load.Wait()
	server.kill()
	return left.Load() <= 0
}

func verifyRecords(t *testing.T, workers []*crashWorker, killed int) {
	acknowledged, cutOff := map[string]int{}, 0
	for _, w := range workers {
		w.verifyRecords()
		for kind, count := range w.acknowledged {
			acknowledged[kind] += count
		}
		cutOff += w.cutOff
	}
	require.False(t, t.Failed())
	t.Logf("%d kills, %d requests cut off; none lost of those acknowledged: %v", killed, cutOff, acknowledged)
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
