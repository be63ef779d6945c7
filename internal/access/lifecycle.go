package access

import (
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Proposal is what a user asks the factory for.
type Proposal struct {
	Name     GroupName
	Policy   Policy
	Lifetime time.Duration // zero for as long as the meta policy allows
}

// Census counts what the meta policy limits.
type Census struct {
	Groups          int
	CreatedByCaller int
	Memberships     int // the caller's
}

// Create starts a group with the caller as its owner and first member.
func (r Rules) Create(id GroupID, by Caller, proposal Proposal, census Census) (*Change, error) {
	if err := proposal.Name.Check(); err != nil {
		return nil, err
	}
	if IsTokenUser(by.User) && !r.Meta.TokenUsersMayCreate {
		return nil, refusal.CertificateRequired.Errorf(
			"on this service only users with a certificate create groups (token_users_may_create = false)")
	}
	if err := r.require(r.Meta.MayCreate, "the meta policy's may_create", by, resource.URL{}); err != nil {
		return nil, err
	}
	if limit := r.Meta.MaxGroups; limit > 0 && census.Groups >= limit {
		return nil, refusal.QuotaExceeded.Errorf("this service has its limit of %d active groups; ask its administrator", limit)
	}
	if limit := r.Meta.MaxGroupsPerUser; limit > 0 && census.CreatedByCaller >= limit {
		return nil, refusal.QuotaExceeded.Errorf("you have created your limit of %d active groups, counting any that you handed over; one must be deleted first", limit)
	}
	if err := roomForMembership(census.Memberships); err != nil {
		return nil, err
	}
	if proposal.Lifetime < 0 {
		return nil, refusal.InvalidValue.Errorf("a group's lifetime cannot be negative")
	}
	policy, err := r.complete(proposal.Policy, by.User)
	if err != nil {
		return nil, err
	}
	g := &Group{
		Charter: Charter{ID: id, Name: proposal.Name, Owner: by.User, Creator: by.User, Created: r.Now, Policy: policy},
		Members: map[gsi.DN]*Member{by.User: {User: by.User, State: StateJoined, Since: r.Now, Certificate: by.Certificate}},
	}
	if policy.Admission == AdmissionOpen {
		g.Opening = 1
	}
	g.Ends = r.after(proposal.Lifetime)
	if g.Ends.IsZero() {
		g.Ends = r.after(r.Meta.MaxGroupLifetime)
	}
	if err := r.withinGroupLifetime(g, g.Ends); err != nil {
		return nil, err
	}
	c := &Change{Rules: r, Caller: by, Group: g}
	c.record(Event{Action: ActionGroupCreate, User: by.User})
	return c, nil
}

// Clashes reports whether g may not bear the name that other has. Listed groups have unique names, and so have the
// groups of one owner. Someone else's unlisted group never clashes, since the refusal would give it away.
func (r Rules) Clashes(g, other *Group) bool {
	bothListed := !g.Policy.Unlisted && !other.Policy.Unlisted
	return g.ID != other.ID && g.Name == other.Name && r.Exists(other) && (bothListed || g.Owner == other.Owner)
}

func (r Rules) withinGroupLifetime(g *Group, ends time.Time) error {
	ceiling := r.Meta.MaxGroupLifetime
	if latest := g.Created.Add(ceiling); ceiling > 0 && (ends.IsZero() || ends.After(latest)) {
		return refusal.OverCeiling.Errorf("the meta policy lets a group live for %s at most, so this one must end by %s",
			duration.Format(ceiling), Stamp(latest))
	}
	return nil
}

// Delete destroys the group.
func (c *Change) Delete() error {
	if err := c.mayEnd("delete it"); err != nil {
		return err
	}
	c.Ended = true
	c.record(Event{Action: ActionGroupDelete, User: c.Group.Owner})
	return nil
}

// Reschedule sets when the group ends (zero for never), under the same policy as Delete.
func (c *Change) Reschedule(ends time.Time) error {
	g := c.Group
	postponed := !g.Ends.IsZero() && (ends.IsZero() || !ends.Before(g.Ends))
	if !postponed || c.Caller.User != g.Owner {
		if err := c.mayEnd("set its termination time"); err != nil {
			return err
		}
	}
	if !c.over(ends) {
		if err := c.withinGroupLifetime(g, ends); err != nil {
			return err
		}
	}
	c.record(Event{Action: ActionGroupReschedule, Detail: fmt.Sprintf("end: %s -> %s", stampOrNever(g.Ends), stampOrNever(ends))})
	g.Ends = ends
	return nil
}

func stampOrNever(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return Stamp(t)
}

func (c *Change) mayEnd(what string) error {
	g, user := c.Group, c.Caller.User
	if c.Meta.IsAdministrator(user) {
		return nil
	}
	if err := g.mustOwn(user, what); err != nil {
		return err
	}
	if c.Meta.OnlyCreatorDeletes && user != g.Creator {
		return refusal.NotPermitted.Errorf("the meta policy lets only a group's creator end it: hand %s back to %s, or ask an administrator",
			g.Name, g.Creator)
	}
	if others := c.headcount() - 1; c.Meta.DeleteOnlyWhenEmpty && others > 0 {
		return refusal.GroupNotEmpty.Errorf("the meta policy ends only groups with no other member, and %s has %d; remove them first",
			g.Name, others)
	}
	return nil
}

// SetPolicy replaces the group policy. It leaves every lender's terms as they are, and widens no share's audience
// beyond what its lender agreed to.
func (c *Change) SetPolicy(policy Policy) error {
	g := c.Group
	if err := g.mustOwn(c.Caller.User, "set its policy"); err != nil {
		return err
	}
	policy, err := c.complete(policy, g.Owner)
	if err != nil {
		return err
	}
	if members := c.headcount(); policy.MaxMembers > 0 && members > policy.MaxMembers {
		return refusal.InvalidPolicy.Errorf("max_members %d: %s has %d members; remove some first", policy.MaxMembers, g.Name, members)
	}
	old := g.Policy
	g.Policy = policy
	c.record(Event{Action: ActionGroupPolicy, Detail: policy.changesFrom(old)})
	if c.opens(old) {
		c.open(old)
	}

	// A request was judged by the way in that held when it was made.
	closeRequests := policy.Admission == AdmissionInvite || policy.MayJoin.String() != old.MayJoin.String()
	for _, m := range g.roster() {
		switch {
		case m.State == StateRequested && closeRequests:
			delete(g.Members, m.User)
			c.notice(Event{Action: ActionRequestClose, User: m.User, Detail: "the policy on joining changed"})
		case m.State == StateJoined:
			c.applyPolicy(m, old)
		}
	}
	return nil
}

// applyPolicy starts a member's term and grace period afresh where they changed, so no new policy removes her at once.
func (c *Change) applyPolicy(m *Member, old Policy) {
	policy := c.Group.Policy
	if policy.MembershipLifetime != old.MembershipLifetime {
		m.Ends = c.after(policy.MembershipLifetime)
	}
	if !m.Suspended.IsZero() && (policy.OnViolation != old.OnViolation || policy.GracePeriod != old.GracePeriod) {
		m.Suspended = c.Now
	}
}

func (c *Change) headcount() (members int) {
	for _, m := range c.Group.Members {
		if m.State == StateJoined {
			members++
		}
	}
	return members
}
