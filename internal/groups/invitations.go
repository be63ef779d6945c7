package groups

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/resource"
)

// An InvitationCode is the secret of an invitation: its group's ID, an underscore and 130 random bits. Each
// host of this service follows after a comma, so that a client sends it to no other. Only its digest is stored, and it
// is never logged.
type InvitationCode string

func (code InvitationCode) digest() access.InvitationDigest {
	sum := sha256.Sum256([]byte(code))
	return access.InvitationDigest(hex.EncodeToString(sum[:]))
}

// group loads the group that the code names. The caller need not see it: an invitation is how she learns of it.
func (code InvitationCode) group(tx *store.Tx) (g *access.Group, err error) {
	text, _, _ := strings.Cut(string(code), "_")
	if id, ok := ParseID[access.GroupID](text); ok {
		g, err = Stored(tx, id)
	}
	if g == nil && err == nil {
		return nil, access.UnknownInvitation()
	}
	return g, err
}

// Invite makes an invitation, and returns its code this once.
func (s *Service) Invite(ctx context.Context, caller access.Caller, id access.GroupID, lifetime time.Duration) (
	code InvitationCode, made access.InvitationView, err error,
) {
	hosts := slices.Compact([]string{s.Base.URL("").Host, s.GuestBase.URL("").Host})
	code = InvitationCode(string(id) + "_" + rand.Text() + "," + strings.Join(hosts, ","))
	attempt := access.Event{Action: access.ActionInvitationCreate, Group: id}
	_, err = s.change(ctx, caller, attempt, func(_ *store.Tx, c *access.Change) (err error) {
		made, err = c.Invite(code.digest(), lifetime)
		return err
	})
	return code, made, err
}

// Invitations returns a group's invitations, used or not, to those who oversee it.
func (s *Service) Invitations(ctx context.Context, caller access.Caller, id access.GroupID) (all []access.InvitationView, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := Visible(tx, rules, id, caller.User)
		if err != nil {
			return err
		}
		if !rules.Oversees(g, caller.User) {
			return refusal.NotPermitted.Errorf("only the owner and managers of %s see its invitations", g.Name)
		}
		all = rules.Invitations(g)
		return nil
	})
	return all, err
}

// Uninvite takes an invitation back.
func (s *Service) Uninvite(ctx context.Context, caller access.Caller, id access.GroupID, invitation access.InvitationID) error {
	_, err := s.change(ctx, caller, access.Event{Action: access.ActionInvitationEnd, Group: id},
		func(_ *store.Tx, c *access.Change) error { return c.Uninvite(invitation) })
	return err
}

// Invitation returns what a code invites to, and does not use it up.
func (s *Service) Invitation(ctx context.Context, caller access.Caller, code InvitationCode) (found access.InvitationView, err error) {
	err = s.read(ctx, func(tx *store.Tx, rules access.Rules) error {
		g, err := code.group(tx)
		if err == nil {
			found, err = rules.FindInvitation(g, code.digest(), caller.User)
		}
		return err
	})
	return found, err
}

// Accept uses an invitation, and returns its group with the caller's place in it.
func (s *Service) Accept(ctx context.Context, caller access.Caller, code InvitationCode) (joined access.Summary, err error) {
	attempt := access.Event{Action: access.ActionInvitationUse}
	err = s.write(ctx, caller, &attempt, func(tx *store.Tx, rules access.Rules) error {
		g, err := code.group(tx)
		if err != nil {
			return err
		}
		// The caller can read her own refusals, so they name the group only once her code is known to be good.
		if invitation, _ := rules.FindInvitation(g, code.digest(), caller.User); !invitation.Maker.IsZero() {
			attempt.Group, attempt.GroupName, attempt.User = g.ID, g.Name, invitation.Maker
		}
		memberships, err := countMemberships(tx, rules, caller.User)
		if err != nil {
			return err
		}
		c := rules.Edit(g, caller)
		if err := c.Accept(code.digest(), memberships); err != nil {
			return err
		}
		if err := s.commit(tx, g, c); err != nil {
			return err
		}
		joined = rules.Summarize(c.Group, caller.User, resource.URL{})
		return nil
	})
	return joined, err
}
