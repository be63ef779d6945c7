package access

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestGroupNames(t *testing.T) {
	for _, name := range []GroupName{"a", "7", "optics.2030_run-1", GroupName(strings.Repeat("a", 64))} {
		decided(t, allowed, name.Check())
	}
	for _, name := range []GroupName{"", "Optics", "-a", ".", "a b", "a\n", "a/b", "https://x", "\u043eptics", GroupName(strings.Repeat("a", 65))} {
		decided(t, refusal.InvalidValue, name.Check())
	}
}

func TestAPolicyIsCheckedWhenSet(t *testing.T) {
	for name, row := range map[string]struct {
		policy Policy
		want   refusal.Code
	}{
		"every limit at its most": {Policy{
			MinShares: MaxSharesPerMember, MaxMembers: MaxGroupRoster, MaxLoanLifetime: day, Description: strings.Repeat("x", MaxDescriptionBytes),
		}, allowed},
		"an unknown admission":      {Policy{Admission: "anyone"}, refusal.InvalidPolicy},
		"an unknown sanction":       {Policy{OnViolation: "warn"}, refusal.InvalidPolicy},
		"unlisted and open":         {Policy{Unlisted: true, Admission: AdmissionOpen}, refusal.InvalidPolicy},
		"negative shares":           {Policy{MinShares: -1}, refusal.InvalidPolicy},
		"unreachable shares":        {Policy{MinShares: MaxSharesPerMember + 1}, refusal.InvalidPolicy},
		"negative members":          {Policy{MaxMembers: -1}, refusal.InvalidPolicy},
		"too many members":          {Policy{MaxMembers: MaxGroupRoster + 1}, refusal.InvalidPolicy},
		"fewer members than it has": {Policy{MaxMembers: 1}, refusal.InvalidPolicy},
		"a negative grace period":   {Policy{OnViolation: SanctionRemove, GracePeriod: -hour}, refusal.InvalidPolicy},
		"a negative term":           {Policy{MembershipLifetime: -hour}, refusal.InvalidPolicy},
		"a long description":        {Policy{Description: strings.Repeat("x", MaxDescriptionBytes+1)}, refusal.InvalidPolicy},
		"an escape sequence":        {Policy{Description: "\x1b[2J"}, refusal.InvalidPolicy},
		"not UTF-8":                 {Policy{Description: "\xff"}, refusal.InvalidPolicy},
		"over the meta policy":      {Policy{MaxLoanLifetime: day + time.Second}, refusal.OverCeiling},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.Meta.MaxLoanLifetime = day
			decided(t, row.want, w.Edit(w.g, alice).SetPolicy(row.policy))
		})
	}
}

func TestPolicyDefaults(t *testing.T) {
	for given, want := range map[Policy]Policy{
		{}:                            {Admission: AdmissionApproval, OnViolation: SanctionSuspend},
		{Unlisted: true}:              {Admission: AdmissionInvite, OnViolation: SanctionSuspend, Unlisted: true},
		{OnViolation: SanctionRemove}: {Admission: AdmissionApproval, OnViolation: SanctionRemove, GracePeriod: day},
	} {
		got, err := newWorld(t).complete(given, gsi.DN{})
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestCreateUnderTheMetaPolicy(t *testing.T) {
	meta := MetaPolicy{MaxGroups: 10, MaxGroupsPerUser: 2, MaxGroupLifetime: 30 * day}
	for name, row := range map[string]struct {
		census   Census
		lifetime time.Duration
		want     refusal.Code
	}{
		"the last of each":    {Census{9, 1, MaxMembershipsPerUser - 1}, 30 * day, allowed},
		"too many in all":     {Census{Groups: 10}, 0, refusal.QuotaExceeded},
		"too many of her own": {Census{CreatedByCaller: 2}, 0, refusal.QuotaExceeded},
		"in too many":         {Census{Memberships: MaxMembershipsPerUser}, 0, refusal.QuotaExceeded},
		"for too long":        {Census{}, 30*day + time.Second, refusal.OverCeiling},
		"a negative lifetime": {Census{}, -day, refusal.InvalidValue},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.Meta = &meta
			_, err := w.Create("2", bob, Proposal{Name: "lasers", Lifetime: row.lifetime}, row.census)
			decided(t, row.want, err)
		})
	}
}

func TestWhichNamesClash(t *testing.T) {
	for name, row := range map[string]struct {
		given func(mine, other *Group)
		clash bool
	}{
		"both listed":         {func(_, _ *Group) {}, true},
		"another name":        {func(_, other *Group) { other.Name = "lasers" }, false},
		"itself":              {func(mine, other *Group) { other.ID = mine.ID }, false},
		"the other has ended": {func(_, other *Group) { other.Ends = noon }, false},
		"the other is hidden": {func(_, other *Group) { other.Policy.Unlisted = true }, false},
		"mine is hidden":      {func(mine, _ *Group) { mine.Policy.Unlisted = true }, false},
		"hidden, but my own":  {func(mine, other *Group) { other.Policy.Unlisted, other.Owner = true, mine.Owner }, true},
	} {
		w, other := newWorld(t), &Group{Charter: Charter{ID: "2", Name: "optics", Owner: bob.User}}
		row.given(w.g, other)
		assert.Equal(t, row.clash, w.Clashes(w.g, other), name)
	}
}
