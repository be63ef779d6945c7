package access

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Term names one of a share's terms, as the WSDL does.
type Term string

// The terms.
const (
	TermMaxLifetime Term = "MaxLifetime"
	TermBorrower    Term = "Borrower"
	TermAllowJobs   Term = "AllowJobs"
	TermUntil       Term = "Until"
	TermGateway     Term = "Gateway"
	TermWritable    Term = "Writable"
)

// An Amendment gives new values to the terms that it names, and leaves the others as they are.
type Amendment struct {
	Named []Term
	Terms Terms
}

func (a Amendment) applyTo(terms Terms) (Terms, error) {
	if len(a.Named) == 0 {
		return terms, refusal.InvalidValue.Errorf("the amendment names no term to change")
	}
	// Each way of lending has one term that means nothing in the other. It goes, unless it is named too.
	if slices.Contains(a.Named, TermGateway) {
		terms.AllowJobs, terms.Writable = terms.AllowJobs && !a.Terms.Gateway, terms.Writable && a.Terms.Gateway
	}
	unnamed := a.Terms
	for _, term := range slices.Compact(slices.Sorted(slices.Values(a.Named))) {
		switch term {
		case TermMaxLifetime:
			terms.MaxLifetime, unnamed.MaxLifetime = a.Terms.MaxLifetime, 0
		case TermBorrower:
			terms.Borrowers, unnamed.Borrowers = a.Terms.Borrowers, nil
		case TermAllowJobs:
			terms.AllowJobs, unnamed.AllowJobs = a.Terms.AllowJobs, false
		case TermUntil:
			terms.Until, unnamed.Until = a.Terms.Until, time.Time{}
		case TermGateway:
			terms.Gateway, unnamed.Gateway = a.Terms.Gateway, false
		case TermWritable:
			terms.Writable, unnamed.Writable = a.Terms.Writable, false
		default:
			return terms, refusal.InvalidValue.Errorf("there is no term %.40q", term)
		}
	}
	// Ignoring such a value would drop a restriction in silence.
	if !reflect.ValueOf(unnamed).IsZero() {
		return terms, refusal.InvalidValue.Errorf("the amendment gives a value to a term that it does not name in Change")
	}
	return terms, nil
}

// Widenings names each way in which the terms allow more than the old ones did.
func (t Terms) Widenings(old Terms) (widened []string) {
	say := func(applies bool, format string, args ...any) {
		if applies {
			widened = append(widened, fmt.Sprintf(format, args...))
		}
	}
	say(old.Gateway && !t.Gateway, "gateway: it now lends proxies, each the lender's whole identity, in place of the gateway")
	say(old.Gateway && !old.Writable && t.Writable, "writable: it is no longer read-only")
	say(!old.AllowJobs && t.AllowJobs, "allow-jobs: it now lends full proxies, which can submit jobs")
	say(t.MaxLifetime > old.MaxLifetime, "max-lifetime: %s in place of %s", duration.Format(t.MaxLifetime), duration.Format(old.MaxLifetime))
	if !old.Until.IsZero() {
		say(t.Until.IsZero(), "until: it no longer ends at %s", Stamp(old.Until))
		say(t.Until.After(old.Until), "until: %s in place of %s", Stamp(t.Until), Stamp(old.Until))
	}
	if len(old.Borrowers) > 0 {
		added := slices.DeleteFunc(slices.Clone(t.Borrowers), func(user gsi.DN) bool { return slices.Contains(old.Borrowers, user) })
		say(len(t.Borrowers) == 0, "to: it now lends to every member, and no longer only to %v", old.Borrowers)
		say(len(added) > 0, "to: it now lends to %v too", added)
	}
	return widened
}
