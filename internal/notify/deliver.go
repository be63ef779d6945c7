package notify

import (
	"cmp"
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
)

// Deliver pushes the messages that are due, each subscription independently, and returns when no push is running.
// While it waits for a slow consumer, it keeps looking for messages to the others.
func (s *Service) Deliver(ctx context.Context) error {
	d := &dispatcher{Service: s, running: map[store.SubscriptionID]bool{}, lanes: map[string]*lane{},
		all: make(slots, maxPushes), writes: make(slots, maxPushWrites), finished: make(chan outcome)}
	ticker := time.NewTicker(PushInterval)
	defer ticker.Stop()
	for d.startDue(ctx); len(d.running) > 0; {
		select {
		case <-ticker.C:
			d.startDue(ctx)
		case done := <-d.finished:
			d.finish(ctx, done)
		}
	}
	return d.failure
}

// dispatcher is the state of one Deliver, and only that goroutine changes it.
type dispatcher struct {
	*Service
	running  map[store.SubscriptionID]bool
	lanes    map[string]*lane // by consumer address
	all      slots
	writes   slots
	finished chan outcome
	failure  error // the first error of any push
}

// lane is shared by the running pushes to one address.
type lane struct {
	slots slots
	users int
}

type outcome struct {
	store.DuePush
	backlog bool
	err     error
}

// slots is a semaphore. Waiting for it needs no context, since its holders all end with theirs.
type slots chan struct{}

func (s slots) take()    { s <- struct{}{} }
func (s slots) release() { <-s }

// write waits for one of the few transactions that pushes may have open.
func (d *dispatcher) write(ctx context.Context, fn func(*store.Tx, access.Rules) error) error {
	d.writes.take()
	defer d.writes.release()
	return d.Service.write(ctx, fn)
}

func (d *dispatcher) startDue(ctx context.Context) {
	var due []store.DuePush
	err := d.read(ctx, func(tx *store.Tx, rules access.Rules) (err error) {
		due, err = tx.DuePushes(rules.Now)
		return err
	})
	d.failure = cmp.Or(d.failure, err)
	for _, push := range due {
		if !d.running[push.Subscription] {
			d.start(ctx, push)
		}
	}
}

func (d *dispatcher) start(ctx context.Context, push store.DuePush) {
	l := d.lanes[push.Address]
	if l == nil {
		l = &lane{slots: make(slots, maxPushesPerAddress)}
		d.lanes[push.Address] = l
	}
	l.users++
	d.running[push.Subscription] = true
	go func() {
		l.slots.take()
		d.all.take()
		backlog, err := d.push(ctx, push.Subscription)
		d.all.release()
		l.slots.release()
		d.finished <- outcome{push, backlog, err}
	}()
}

func (d *dispatcher) finish(ctx context.Context, done outcome) {
	d.failure = cmp.Or(d.failure, done.err)
	delete(d.running, done.Subscription)
	if done.backlog && done.err == nil {
		d.start(ctx, done.DuePush)
	}
	l := d.lanes[done.Address]
	if l.users--; l.users == 0 {
		delete(d.lanes, done.Address)
	}
}
