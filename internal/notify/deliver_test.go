package notify_test

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAttemptsAreBoundedInNumberAndTime(t *testing.T) {
	t.Parallel()
	const subscriptions = notify.MaxPushes + 5
	s := newScene(t, open)
	identity, err := gsi.Describe(s.alice.Credential.Chain)
	require.NoError(t, err)
	var rules access.Rules
	s.inStore(func(tx *store.Tx, now access.Rules, g *access.Group) (err error) {
		rules = now
		for i := range subscriptions {
			sub := store.Subscription{
				ID: store.SubscriptionID(strconv.Itoa(i)), Owner: identity.User, Certificate: identity.Certificate, Group: g.ID, Ends: now.Now.Add(time.Hour),
			}
			err = errors.Join(err, tx.AddSubscription(sub, store.Consumer{Address: strconv.Itoa(i)}))
		}
		return err
	})
	s.flood(access.ActionShareAdd, 1, 1)
	db := s.DB()

	var begun atomic.Int32
	full, release := make(chan struct{}), make(chan struct{})
	service := notify.Service{DB: db, Rules: func() access.Rules { return rules }, Trust: s.CA.Trust}
	service.Send = func(ctx context.Context, _ store.Consumer, _ []notify.Message) error {
		deadline, limited := ctx.Deadline()
		assert.True(t, limited && time.Until(deadline) <= notify.PushTimeout)
		if begun.Add(1) == notify.MaxPushes {
			close(full)
		}
		<-release
		return nil
	}
	done := make(chan error)
	go func() { done <- service.Deliver(t.Context()) }()
	<-full
	require.NoError(t, db.Update(t.Context(), func(tx *store.Tx) error {
		unclaimed, err := tx.DuePushes(rules.Now)
		assert.Len(t, unclaimed, subscriptions-notify.MaxPushes)
		return err
	}))
	close(release)
	require.NoError(t, <-done)
	assert.EqualValues(t, subscriptions, begun.Load())
}
