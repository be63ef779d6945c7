package cli

import (
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/convert"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// stampLayout is how the server writes times in its messages too. Flags read it back.
const stampLayout = "2006-01-02 15:04 UTC"

// stamp writes a time, or nothing for the zero one.
func stamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(stampLayout)
}

// moment is stamp with the distance from now.
func (a *app) moment(t time.Time) string { return moment(t, a.Now()) }

func moment(t, now time.Time) string {
	if t.IsZero() {
		return ""
	}
	return fmt.Sprintf("%s (%s)", stamp(t), relative(t.Sub(now)))
}

func relative(left time.Duration) string {
	if left > 0 {
		return "in " + duration.Approx(left)
	}
	return duration.Approx(-left) + " ago"
}

// distance says roughly how far a time is from now, or nothing for the zero one.
func distance(t, now time.Time) string {
	left := t.Sub(now)
	switch {
	case t.IsZero():
		return ""
	case left.Abs() < time.Second:
		return "now"
	case left.Abs() < time.Minute:
		return relative(left)
	}
	return relative(left.Truncate(time.Minute))
}

func span(d stubs.Duration) string { return duration.Format(time.Duration(d)) }

// plural counts things whose plural ends in s.
func plural(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

func describeTerms(terms stubs.Terms) string { return convert.TermsFromWire(&terms).String() }

func describeShareState(share stubs.SharedResource) string {
	switch {
	case !share.Available:
		return "unavailable"
	case !share.Verified:
		return "unverified"
	}
	return "verified"
}

// describePlace gives the caller's place in a group in a word or two, or nothing when she has none.
func describePlace(m *stubs.Member) string {
	switch {
	case m == nil:
		return ""
	case m.Status == stubs.MemberStatusActive:
		return string(m.Role)
	case m.Status == stubs.MemberStatusSuspended:
		return string(m.Role) + ", suspended"
	}
	return string(m.Status)
}

// outstandingResult is the JSON of every command that takes something away.
type outstandingResult struct {
	Group       stubs.URI              `json:"group"`
	Outstanding stubs.OutstandingLoans `json:"outstanding"`
}

// reportRemoval says what was taken away, and how long the proxies that were lent on its strength stay usable.
func (a *app) reportRemoval(group stubs.URI, left *stubs.OutstandingLoans, format string, args ...any) error {
	return a.result(outstandingResult{group, *left}, func(t *text) {
		t.line(format, args...)
		if left.Count == 0 {
			t.line("No loan is outstanding.")
			return
		}
		t.line("%s outstanding; the last ends at %s.", plural(left.Count, "loan"), a.moment(left.LastEnds))
		t.line("Resources that check loans refuse them now. An unmodified service accepts each until it ends.")
	})
}
