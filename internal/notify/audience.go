package notify

import (
	"net/netip"
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// The topics. Their names are public and stored.
const (
	TopicMembership      store.Topic = "Membership"
	TopicRequests        store.Topic = "Requests"
	TopicShares          store.Topic = "Shares"
	TopicLoans           store.Topic = "Loans"
	TopicExpiringProxies store.Topic = "ExpiringProxies"
	TopicTermination     store.Topic = "Termination"
)

// TopicResourceTermination is WS-ResourceLifetime's name for TopicTermination. Only those who ask for it hear it.
const TopicResourceTermination store.Topic = "ResourceTermination"

// Topics lists every topic.
var Topics = []store.Topic{
	TopicMembership, TopicRequests, TopicShares, TopicLoans, TopicExpiringProxies, TopicTermination, TopicResourceTermination,
}

// topicFor returns the one topic on which a filter gets an action, and whether it asks for that action at all.
func topicFor(action access.Action, filter []store.Topic) (topic store.Topic, wanted bool) {
	switch topic = published[action].topic; {
	case len(filter) == 0 || slices.Contains(filter, topic):
		return topic, true
	case topic == TopicTermination && slices.Contains(filter, TopicResourceTermination):
		return TopicResourceTermination, true
	}
	return topic, false
}

// publicity says who is notified of an action, besides the user concerned and those who oversee the group.
type publicity struct {
	topic      store.Topic
	public     bool // whoever sees the group hears it
	openDetail bool // every recipient may see its detail, which she could also read elsewhere
	farewell   bool // the user concerned is notified, even though the action ends her access
}

// published is the one table of what is told to whom. An action that is not here is told to nobody.
var published = map[access.Action]publicity{
	access.ActionMemberAdd:        {topic: TopicMembership, public: true},
	access.ActionMemberRemove:     {topic: TopicMembership, public: true, farewell: true},
	access.ActionMemberRole:       {topic: TopicMembership, public: true, openDetail: true},
	access.ActionMemberSuspend:    {topic: TopicMembership, public: true, openDetail: true},
	access.ActionMemberResume:     {topic: TopicMembership, public: true},
	access.ActionGroupRole:        {topic: TopicMembership},
	access.ActionGroupPolicy:      {topic: TopicMembership},
	access.ActionGroupReschedule:  {topic: TopicMembership},
	access.ActionBanAdd:           {topic: TopicMembership, farewell: true},
	access.ActionBanLift:          {topic: TopicMembership},
	access.ActionRequestOpen:      {topic: TopicRequests},
	access.ActionRequestClose:     {topic: TopicRequests, farewell: true},
	access.ActionInviteOpen:       {topic: TopicRequests},
	access.ActionInviteClose:      {topic: TopicRequests, farewell: true},
	access.ActionShareAdd:         {topic: TopicShares, public: true, openDetail: true},
	access.ActionShareRemove:      {topic: TopicShares, public: true},
	access.ActionShareConfirm:     {topic: TopicShares},
	access.ActionShareUnconfirmed: {topic: TopicShares},
	access.ActionLoanOpen:         {topic: TopicLoans},
	access.ActionLoanRevoke:       {topic: TopicLoans, openDetail: true},
	access.ActionProxyExpiring:    {topic: TopicExpiringProxies},
	access.ActionRenewalFail:      {topic: TopicExpiringProxies},
	access.ActionGroupDelete:      {topic: TopicTermination, public: true, openDetail: true},
}

// listener is where one user stands towards one group, at one instant.
type listener struct {
	user     gsi.DN
	inside   bool // she knows of the group, and is not banned from it
	oversees bool
	lends    bool
}

// listenerIn counts a group that has reached its end as still known, since its subscribers are yet to be told.
// As in the audit log, only administrators oversee it then.
func listenerIn(rules access.Rules, g *access.Group, user gsi.DN) listener {
	administrator, place := rules.Meta.IsAdministrator(user), g.Members[user]
	banned := place != nil && place.State == access.StateBanned
	return listener{
		user:     user,
		inside:   administrator || (rules.Knows(g, user) && !banned),
		oversees: administrator || (rules.Exists(g) && rules.Manages(g, user)),
		lends:    rules.Lends(g, user),
	}
}

// listenerOf is listenerIn for a subscription, whose group may be gone.
func listenerOf(tx *store.Tx, rules access.Rules, sub *store.Subscription) (listener, error) {
	g, err := groups.Stored(tx, sub.Group)
	if g == nil {
		return listener{user: sub.Owner, inside: sub.Termination != "", oversees: rules.Meta.IsAdministrator(sub.Owner)}, err
	}
	return listenerIn(rules, g, sub.Owner), nil
}

// shutOut reports whether a subscriber is now refused by the whole service, and not just by one group.
func shutOut(rules access.Rules, sub *store.Subscription) bool {
	return rules.Meta.ShutsOut(sub.Owner) || rules.Revoked(sub.Certificate)
}

// hearsAll reports whether she hears of an action whomever it concerns.
func (l listener) hearsAll(action access.Action) bool {
	return l.inside && (published[action].public || l.oversees || l.hearsAsLender(action))
}

func (l listener) hearsAsLender(action access.Action) bool {
	return l.lends && slices.Contains(access.GovernanceActions, action)
}

// hears reports whether she may be told of a published event.
func (l listener) hears(e access.Event) bool {
	if !l.inside {
		return e.User == l.user && published[e.Action].farewell
	}
	return l.hearsAll(e.Action) || e.User == l.user || e.Borrower == l.user
}

// view returns an event that she hears. It is whole only if the audit log shows it to her.
func (l listener) view(e access.Event) access.Event {
	if l.oversees || e.Actor == l.user || e.User == l.user {
		return e
	}
	e.From = netip.Addr{}
	if l.hearsAsLender(e.Action) {
		return e
	}
	e.Actor = gsi.DN{}
	if !published[e.Action].openDetail {
		e.Detail = ""
	}
	return e
}
