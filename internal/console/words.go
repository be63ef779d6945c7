package console

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/groups"
)

const day = 24 * time.Hour

// plural counts things whose plural ends in s, or in ies for proxies.
func plural(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return strconv.Itoa(n) + " " + strings.Replace(thing+"s", "proxys", "proxies", 1)
}

// sentence gives one of the console's own phrases a capital.
func sentence(phrase string) string {
	if phrase == "" || phrase[0] < 'a' || phrase[0] > 'z' {
		return phrase
	}
	return strings.ToUpper(phrase[:1]) + phrase[1:]
}

var units = []struct {
	length time.Duration
	name   string
}{{day, "day"}, {time.Hour, "hour"}, {time.Minute, "minute"}}

// span writes a duration exactly, in words where one unit is enough.
func span(d time.Duration) string {
	for _, unit := range units {
		if d%unit.length == 0 {
			return plural(int(d/unit.length), unit.name)
		}
	}
	return duration.Format(d)
}

// A moment is a time with its distance from now.
type moment struct {
	time.Time
	Relative string
}

// When returns how to show a time. The distance is rounded down, so it never promises time that is not left.
func (v *visit) When(t time.Time) moment {
	distance, phrase := t.Sub(v.Now).Abs(), "%s ago"
	if t.After(v.Now) {
		phrase = "in %s"
	}
	for _, unit := range units {
		if distance >= 2*unit.length || (unit.length == time.Minute && distance >= time.Minute) {
			return moment{t.UTC(), fmt.Sprintf(phrase, plural(int(distance/unit.length), unit.name))}
		}
	}
	if t.After(v.Now) {
		return moment{t.UTC(), "in under a minute"}
	}
	return moment{t.UTC(), "just now"}
}

// Aftermath says what is left after a removal.
func (v *visit) Aftermath(left groups.Outstanding) string {
	if left.Count == 0 {
		return "No loan is outstanding."
	}
	return fmt.Sprintf("An unmodified service still accepts %s already lent, until %s (%s) at the latest.",
		plural(left.Count, "proxy"), access.Stamp(left.LastEnds), v.When(left.LastEnds).Relative)
}

func size(bytes int64) string {
	amount, unit := float64(bytes), ""
	for _, larger := range []string{"kB", "MB", "GB", "TB"} {
		if amount >= 1000 {
			amount, unit = amount/1000, larger
		}
	}
	if unit == "" {
		return plural(int(bytes), "byte")
	}
	return fmt.Sprintf("%.1f %s", amount, unit)
}

// describeTerms leaves out the borrowers, whom a page shows as people.
func describeTerms(terms access.Terms) string {
	terms.Borrowers = nil
	return sentence(terms.String())
}

// A clause is one sentence of a policy, which may end in a condition.
type clause struct{ Text, Condition string }

func describePolicy(p access.Policy) (clauses []clause) {
	say := func(applies bool, text string) {
		if applies {
			clauses = append(clauses, clause{Text: text})
		}
	}
	say(p.Admission == access.AdmissionOpen, "Anyone may join, without approval.")
	say(p.Admission == access.AdmissionApproval, "Anyone may ask to join. The owner or a manager decides.")
	say(p.Admission == access.AdmissionInvite, "Members join by invitation only.")
	say(p.Unlisted, "Only members, those invited and administrators can see the group.")
	say(!p.Unlisted, "Every user of this service can see the group, its members and its shares.")
	say(p.AdmitTokens, "That includes users who have a token and no certificate. They use gateway shares only.")
	say(p.MaxMembers > 0, "It has room for "+plural(p.MaxMembers, "member")+".")
	say(p.MembershipLifetime > 0, "A membership lasts "+span(p.MembershipLifetime)+".")
	say(p.MinShares == 0, "Members may borrow without lending anything.")
	say(p.MinShares > 0, "A member must lend "+plural(p.MinShares, "resource")+" to be able to borrow.")
	say(p.RequireProxy, "Every member must keep a live proxy stored.")
	say(p.OnViolation == access.SanctionRemove, "A member who falls short is suspended, and removed after "+span(p.GracePeriod)+".")
	say(p.OnViolation == access.SanctionSuspend && (p.MinShares > 0 || p.RequireProxy), "A member who falls short is suspended until that is mended.")
	say(p.GatewayOnly, "Only gateway shares are allowed, so no proxy is lent.")
	say(p.MaxLoanLifetime == 0, "Each lender sets how long a loan may last.")
	say(p.MaxLoanLifetime > 0, "A loan lasts "+span(p.MaxLoanLifetime)+" at most, or less if its lender says so.")
	for _, c := range []clause{
		{"To join, this must hold:", p.MayJoin.String()},
		{"To share, this must hold:", p.MayShare.String()},
		{"To borrow, this must hold:", p.MayBorrow.String()},
	} {
		if c.Condition != "" {
			clauses = append(clauses, c)
		}
	}
	return clauses
}
