package notify

import (
	"context"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// maxEventsSearched bounds the events of one action that Current reads in search of one for its caller.
const maxEventsSearched = 200

// Current returns the latest event on a topic that the caller may hear.
func (s *Service) Current(ctx context.Context, caller access.Caller, id access.GroupID, topic store.Topic) (latest access.Event, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, who, err := visibleGroup(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		latest = access.Event{}
		for action, publicity := range published {
			if publicity.topic != topic {
				continue
			}
			event, err := who.lastVisibleEvent(tx, id, action)
			if err != nil {
				return err
			}
			if event.ID > latest.ID {
				latest = who.view(event)
			}
		}
		if latest.ID == "" {
			return refusal.NoCurrentMessage.Errorf("nothing that you may see has happened on the topic %s of %s", topic, g.Name)
		}
		return nil
	})
	return latest, err
}

// lastVisibleEvent returns the zero event when there is none.
func (l listener) lastVisibleEvent(tx *store.Tx, id access.GroupID, action access.Action) (access.Event, error) {
	concerning, limit := l.user, maxEventsSearched
	if l.hearsAll(action) {
		concerning, limit = gsi.DN{}, 1
	} else if action == access.ActionLoanRevoke {
		concerning = gsi.DN{} // it is not filed under its borrower
	}
	events, err := tx.LatestChanges(id, action, concerning, limit)
	if err != nil {
		return access.Event{}, err
	}
	for _, event := range events {
		if l.hears(event) {
			return event, nil
		}
	}
	return access.Event{}, nil
}

func visibleGroup(tx *store.Tx, rules access.Rules, id access.GroupID, user gsi.DN) (*access.Group, listener, error) {
	g, err := groups.Visible(tx, rules, id, user)
	if err != nil {
		return nil, listener{}, err
	}
	return g, listenerIn(rules, g, user), nil
}
