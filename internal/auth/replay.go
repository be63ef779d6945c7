package auth

import (
	"context"
	"time"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/ws/wssec"
)

// RefuseReplay lets each signed message through once, on whichever replica.
func (a *Authenticator) RefuseReplay(ctx context.Context, signature *wssec.Signature) error {
	return a.DB.Update(ctx, func(tx *store.Tx) error {
		isNew, err := tx.RememberMessage(signature.ReplayKey[:], signature.RememberUntil)
		if err == nil && !isNew {
			return refusal.MessageReplayed.Errorf(
				"this signed message has been received before; sign each attempt afresh, with a new wsa:MessageID")
		}
		return err
	})
}

// DeleteExpired drops the signed messages that are too old to be replayed, and the sign-ins and links that have ended.
func (a *Authenticator) DeleteExpired(ctx context.Context, now time.Time) error {
	return a.DB.Update(ctx, func(tx *store.Tx) error {
		if err := tx.ForgetMessages(now); err != nil {
			return err
		}
		return tx.DeleteExpiredSignIns(now)
	})
}
