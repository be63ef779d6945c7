package notify

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/peers/issuer"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// The kinds of notice. Their names are stored.
const (
	kindWarning  store.MailKind = "warning"  // one of access.Rules.Warnings, sent only while it holds
	kindPending  store.MailKind = "pending"  // a request or an invitation, sent only while it is open
	kindDecision store.MailKind = "decision" // sent only while she is a member
	kindFarewell store.MailKind = "farewell" // it shuts her out, so it says no more of the group than its name
	kindSilenced store.MailKind = "silenced" // sent even though her mail is off
)

// lasting reports whether a notice is of a state, and not of an event. It is then worded afresh when it is sent.
func lasting(n store.MailNotice) bool { return n.Kind == kindWarning || n.Kind == kindPending }

func groupNotice(kind store.MailKind, g *access.Group, name, title, text, command string) store.MailNotice {
	n := store.MailNotice{Name: string(g.ID) + " " + name, Kind: kind, Group: g.ID}
	n.Title, n.Text, n.Command = string(g.Name)+": "+title, text, command
	if kind != kindFarewell {
		n.Page = "/groups/" + string(g.ID)
	}
	return n
}

const statusCommand = "gridshare status"

func (m *Mailer) warnings(rules access.Rules, g *access.Group, user gsi.DN) (notices []store.MailNotice) {
	for _, w := range rules.Warnings(g, user) {
		where, command := "In "+string(g.Name), statusCommand
		if !w.Resource.IsZero() {
			where = fmt.Sprintf("Your share of %s in %s", w.Resource, g.Name)
		}
		if w.Verb != "" {
			command = m.groups.Command(user, w.Verb, g.Charter, w.Args...)
		}
		text := where + ": " + strings.TrimSuffix(w.Text, ".") + "."
		notices = append(notices, groupNotice(kindWarning, g, w.Key, w.Title, text, command))
	}
	return notices
}

// tokenNames are the names that issuers have given some token users.
type tokenNames map[gsi.DN]string

// namesIn returns those of a group's owner, and of whoever asks to join it.
func namesIn(tx *store.Tx, g *access.Group) (tokenNames, error) {
	var users []gsi.DN
	for user, place := range g.Members {
		if access.IsTokenUser(user) && (user == g.Owner || place.State == access.StateRequested) {
			users = append(users, user)
		}
	}
	return tx.TokenNames(users)
}

// describe keeps the DN beside a token user's name, which she may have chosen herself.
func (names tokenNames) describe(user gsi.DN) string {
	issuerURL, subject := access.TokenOrigin(user)
	if subject == "" {
		return user.String()
	}
	return fmt.Sprintf("%q at %s (%s)", cmp.Or(names[user], subject), issuer.Label(issuerURL), user)
}

// pending returns the notice of a request that the user can approve, or of her own invitation, if the place is either.
func (m *Mailer) pending(rules access.Rules, g *access.Group, place *access.Member, user gsi.DN, names tokenNames) []store.MailNotice {
	if place == nil || !place.Ends.After(rules.Now) || !rules.Exists(g) {
		return nil
	}
	var title, text, command string
	switch until := access.Stamp(place.Ends); {
	case place.State == access.StateRequested && rules.Manages(g, user):
		title, text = "a request to join", fmt.Sprintf("%s asks to join %s. You can approve that until %s.",
			names.describe(place.User), g.Name, until)
		command = shell.Gridshare("member", "add", m.groups.Argument(user, g.Charter), place.User.String())
	case place.State == access.StateInvited && place.User == user:
		title, text = "you are invited", fmt.Sprintf("You are invited to %s, whose owner is %s. You can accept until %s.",
			g.Name, names.describe(g.Owner), until)
		command = m.groups.Command(user, "join", g.Charter)
	default:
		return nil
	}
	return []store.MailNotice{groupNotice(kindPending, g, fmt.Sprint(place.State, " ", place.User, " ", place.Since.Unix()), title, text, command)}
}

// decision returns the notice of what someone else, or the clock, has decided about the user, if the event is that.
func (m *Mailer) decision(g *access.Group, e access.Event, user gsi.DN) []store.MailNotice {
	tell := func(kind store.MailKind, title, text string) []store.MailNotice {
		command := statusCommand
		if kind == kindDecision {
			command = shell.Gridshare("group", "show", m.groups.Argument(user, g.Charter))
		}
		if e.Detail != "" && e.Action != access.ActionMemberRole {
			text += ": " + e.Detail
		}
		return []store.MailNotice{groupNotice(kind, g, string(e.ID), title, text+".", command)}
	}
	switch name := string(g.Name); {
	case e.Actor == user:
	case e.Action == access.ActionMemberAdd && e.Detail == "":
		return tell(kindDecision, "your request was approved", "You are now a member of "+name)
	case e.Action == access.ActionMemberRole:
		return tell(kindDecision, "your role has changed", "Your role in "+name+" is now: "+e.Detail)
	case e.Action == access.ActionShareRemove && !e.Actor.IsZero():
		return tell(kindDecision, "a share of yours was removed", fmt.Sprintf("%s ended your share of %s in %s", e.Actor, e.Resource, name))
	case e.Action == access.ActionRequestClose:
		return tell(kindFarewell, "your request was not approved", "Your request to join "+name+" was closed")
	case e.Action == access.ActionMemberRemove:
		return tell(kindFarewell, "you are no longer a member", "Your membership of "+name+" has ended, with any shares of yours there")
	case e.Action == access.ActionGroupDelete:
		return tell(kindFarewell, "the group has ended", "The group "+name+" has ended, with your shares there")
	}
	return nil
}

func silencedNotice(e access.Event) store.MailNotice {
	return store.MailNotice{Name: "silenced", Kind: kindSilenced, MailWording: store.MailWording{
		Title: "your mail was turned off",
		Text: fmt.Sprintf("Your mail was turned off at %s, from %s. If that was not you, someone else has your credential: "+
			"run gridshare withdraw, and tell your CA.", access.Stamp(e.Time), e.From),
		Command: "gridshare mail on", Page: "/",
	}}
}
