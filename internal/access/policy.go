package access

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Admission is how a user becomes a member.
type Admission string

// The ways of admission. An invitation works under all three.
const (
	AdmissionApproval Admission = "approval"
	AdmissionOpen     Admission = "open"
	AdmissionInvite   Admission = "invite"
)

// Sanction is what becomes of a member who falls short of the policy.
type Sanction string

// The sanctions.
const (
	SanctionSuspend Sanction = "suspend"
	SanctionRemove  Sanction = "remove" // suspends first, for the grace period
)

// Policy is the owner's rules for one group. A zero limit or condition restricts nothing.
type Policy struct {
	Description        string
	Admission          Admission
	MinShares          int
	RequireProxy       bool
	OnViolation        Sanction
	GracePeriod        time.Duration
	MaxMembers         int
	MembershipLifetime time.Duration
	MaxLoanLifetime    time.Duration
	Unlisted           bool
	GatewayOnly        bool // proxy_loans = false
	AdmitTokens        bool
	MayJoin            condition.Condition
	MayShare           condition.Condition
	MayBorrow          condition.Condition
}

// SetConditions compiles the three conditions into the policy. A refusal names the condition and the place in it.
func (p *Policy) SetConditions(mayJoin, mayShare, mayBorrow string) error {
	for _, c := range []struct {
		name, source string
		kind         condition.Kind
		into         *condition.Condition
	}{
		{"may_join", mayJoin, condition.Identity, &p.MayJoin},
		{"may_share", mayShare, condition.Resource, &p.MayShare},
		{"may_borrow", mayBorrow, condition.Resource, &p.MayBorrow},
	} {
		var err error
		if *c.into, err = condition.Compile(c.kind, c.source); err != nil {
			return refusal.InvalidPolicy.Errorf("%s: %v", c.name, err)
		}
	}
	return nil
}

// defaultGracePeriod leaves a new member time to share before the sanction remove takes her out again.
const defaultGracePeriod = 24 * time.Hour

// complete fills in a policy's defaults, and refuses one that is senseless or goes past the meta policy.
func (r Rules) complete(p Policy, owner gsi.DN) (Policy, error) {
	if p.Unlisted {
		p.Admission = cmp.Or(p.Admission, AdmissionInvite)
	}
	p.Admission = cmp.Or(p.Admission, AdmissionApproval)
	p.OnViolation = cmp.Or(p.OnViolation, SanctionSuspend)
	if p.OnViolation == SanctionRemove {
		p.GracePeriod = cmp.Or(p.GracePeriod, defaultGracePeriod)
	}

	invalid := refusal.InvalidPolicy.Errorf
	switch {
	case !slices.Contains([]Admission{AdmissionApproval, AdmissionOpen, AdmissionInvite}, p.Admission):
		return p, invalid("admission %q: want approval, open or invite", p.Admission)
	case p.OnViolation != SanctionSuspend && p.OnViolation != SanctionRemove:
		return p, invalid("on_violation %q: want suspend or remove", p.OnViolation)
	case p.Unlisted && p.Admission != AdmissionInvite:
		return p, invalid("outsiders cannot see an unlisted group, so its admission must be invite, not %s", p.Admission)
	case IsTokenUser(owner) && !p.AdmitTokens:
		return p, invalid("the owner is a token user, so the group needs --admit-tokens")
	case p.MinShares < 0 || p.MinShares > MaxSharesPerMember:
		return p, invalid("min_shares %d: want 0 to %d", p.MinShares, MaxSharesPerMember)
	case p.MaxMembers < 0 || p.MaxMembers > MaxGroupRoster:
		return p, invalid("max_members %d: want 1 to %d, or 0 for no limit", p.MaxMembers, MaxGroupRoster)
	case p.GracePeriod < 0 || p.MembershipLifetime < 0 || p.MaxLoanLifetime < 0:
		return p, invalid("grace_period, membership_lifetime and max_loan_lifetime cannot be negative")
	case len(p.Description) > MaxDescriptionBytes:
		return p, invalid("the description has %d bytes; the limit is %d", len(p.Description), MaxDescriptionBytes)
	case !isOneLine(p.Description):
		return p, invalid("the description must be one line of UTF-8 text, without control characters")
	case r.Meta.MaxLoanLifetime > 0 && p.MaxLoanLifetime > r.Meta.MaxLoanLifetime:
		return p, refusal.OverCeiling.Errorf("max_loan_lifetime %s is over the meta policy's ceiling of %s",
			duration.Format(p.MaxLoanLifetime), duration.Format(r.Meta.MaxLoanLifetime))
	}
	return p, nil
}

func isOneLine(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// changesFrom names each key whose value differs from the old policy's, with both values.
func (p Policy) changesFrom(old Policy) string {
	var changes []string
	compare := func(key, was, is string) {
		if was != is {
			changes = append(changes, fmt.Sprintf("%s: %s -> %s", key, was, is))
		}
	}
	compare("description", strconv.Quote(old.Description), strconv.Quote(p.Description))
	compare("admission", string(old.Admission), string(p.Admission))
	compare("min_shares", strconv.Itoa(old.MinShares), strconv.Itoa(p.MinShares))
	compare("require_proxy", strconv.FormatBool(old.RequireProxy), strconv.FormatBool(p.RequireProxy))
	compare("on_violation", string(old.OnViolation), string(p.OnViolation))
	compare("grace_period", duration.Format(old.GracePeriod), duration.Format(p.GracePeriod))
	compare("max_members", strconv.Itoa(old.MaxMembers), strconv.Itoa(p.MaxMembers))
	compare("membership_lifetime", duration.Format(old.MembershipLifetime), duration.Format(p.MembershipLifetime))
	compare("max_loan_lifetime", duration.Format(old.MaxLoanLifetime), duration.Format(p.MaxLoanLifetime))
	compare("unlisted", strconv.FormatBool(old.Unlisted), strconv.FormatBool(p.Unlisted))
	compare("proxy_loans", strconv.FormatBool(!old.GatewayOnly), strconv.FormatBool(!p.GatewayOnly))
	compare("admit_tokens", strconv.FormatBool(old.AdmitTokens), strconv.FormatBool(p.AdmitTokens))
	compare("may_join", strconv.Quote(old.MayJoin.String()), strconv.Quote(p.MayJoin.String()))
	compare("may_share", strconv.Quote(old.MayShare.String()), strconv.Quote(p.MayShare.String()))
	compare("may_borrow", strconv.Quote(old.MayBorrow.String()), strconv.Quote(p.MayBorrow.String()))
	return cmp.Or(strings.Join(changes, "; "), "nothing changed")
}
