package access

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Terms is a lender's ceiling on the use of her share.
type Terms struct {
	MaxLifetime time.Duration
	Borrowers   []gsi.DN // empty means every member
	AllowJobs   bool
	Until       time.Time // zero when the share has no end
	Gateway     bool
	Writable    bool
}

// complete writes the defaults into the terms, so that no later release or policy widens them.
func (t Terms) complete() Terms {
	t.MaxLifetime, t.Until = cmp.Or(t.MaxLifetime, DefaultTermsLifetime), t.Until.UTC().Truncate(time.Second)
	return t
}

// String puts the terms into words, for every door and the command line. It counts the named borrowers.
func (t Terms) String() string {
	if len(t.Borrowers) == 1 {
		return t.describe("for 1 named borrower")
	}
	return t.describe(fmt.Sprintf("for %d named borrowers", len(t.Borrowers)))
}

// inFull is String for the audit log, which names the borrowers.
func (t Terms) inFull() string { return t.describe(fmt.Sprintf("only for %v", t.Borrowers)) }

func (t Terms) describe(borrowers string) string {
	parts := []string{"limited proxies for up to " + duration.Format(t.MaxLifetime)}
	switch {
	case t.Writable:
		parts[0] = "gateway, writable"
	case t.Gateway:
		parts[0] = "gateway, read-only"
	case t.AllowJobs:
		parts[0] = "full proxies for up to " + duration.Format(t.MaxLifetime)
	}
	if len(t.Borrowers) > 0 {
		parts = append(parts, borrowers)
	}
	if !t.Until.IsZero() {
		parts = append(parts, "until "+Stamp(t.Until))
	}
	return strings.Join(parts, ", ")
}

// Flags returns the flags with which "gridshare share" sets exactly these terms.
func (t Terms) Flags() (flags []string) {
	add := func(given bool, words ...string) {
		if given {
			flags = append(flags, words...)
		}
	}
	add(t.MaxLifetime != DefaultTermsLifetime, "--max-lifetime", duration.Format(t.MaxLifetime))
	add(!t.Until.IsZero(), "--until", t.Until.UTC().Format(time.RFC3339))
	add(t.AllowJobs, "--allow-jobs")
	add(t.Gateway, "--gateway")
	add(t.Writable, "--writable")
	for _, borrower := range t.Borrowers {
		add(true, "--to", borrower.String())
	}
	return flags
}

// AmendFlags returns the flags with which "gridshare share" turns other terms into these, and confirms nothing.
func (t Terms) AmendFlags(from Terms) []string {
	flags := []string{"--amend"}
	add := func(differs bool, words ...string) {
		if differs {
			flags = append(flags, words...)
		}
	}
	until := "never"
	if !t.Until.IsZero() {
		until = t.Until.UTC().Format(time.RFC3339)
	}
	add(t.MaxLifetime != from.MaxLifetime, "--max-lifetime", duration.Format(t.MaxLifetime))
	add(!t.Until.Equal(from.Until), "--until", until)
	add(t.AllowJobs != from.AllowJobs, fmt.Sprint("--allow-jobs=", t.AllowJobs))
	add(t.Gateway != from.Gateway, fmt.Sprint("--gateway=", t.Gateway))
	add(t.Writable != from.Writable, fmt.Sprint("--writable=", t.Writable))
	add(len(t.Borrowers) == 0 && len(from.Borrowers) > 0, "--to-all")
	for _, borrower := range t.Borrowers {
		add(!slices.Equal(t.Borrowers, from.Borrowers), "--to", borrower.String())
	}
	return flags
}

func (r Rules) checkTerms(what resource.URL, terms Terms) error {
	invalid := refusal.InvalidValue.Errorf
	switch {
	case what.IsZero():
		return invalid("a share needs the URL of a resource")
	case terms.MaxLifetime < 0:
		return invalid("the longest loan cannot be negative")
	case r.over(terms.Until):
		return invalid("the share's end date, %s, has passed", Stamp(terms.Until))
	case len(terms.Borrowers) > MaxNamedBorrowers:
		return invalid("the terms name %d borrowers, and the limit is %d; make a group of them instead",
			len(terms.Borrowers), MaxNamedBorrowers)
	case slices.Contains(terms.Borrowers, gsi.DN{}):
		return invalid("a named borrower is empty")
	case terms.Writable && !terms.Gateway:
		return invalid("only a gateway share can be marked writable: a lent proxy always has all of the lender's rights")
	case terms.Gateway && terms.AllowJobs:
		return invalid("a gateway share lends no proxy, so it cannot allow jobs")
	case terms.Gateway:
		return CheckGatewayScheme(what)
	}
	return nil
}

// CheckGatewayScheme refuses a resource whose protocol the gateway does not speak, and says what to share instead.
func CheckGatewayScheme(what resource.URL) error {
	unserved := func(advice string, args ...any) error {
		return refusal.InvalidValue.Errorf("the gateway serves https, davs and gsiftp storage, not %s%s",
			what.Scheme(), fmt.Sprintf(advice, args...))
	}
	switch what.Scheme() {
	case "https", "gsiftp":
		return nil
	case "root", "roots":
		https := url.URL{Scheme: "https", Host: what.HostPort(), Path: "/" + strings.Join(what.Segments(), "/")}
		return unserved("; XRootD usually serves the same files over HTTPS on the same port, so share %s instead", &https)
	case "srm":
		return unserved("; SRM only points to other doors of the storage, so share the same directory by its davs:// " +
			"or gsiftp:// URL instead, which the site publishes")
	}
	return unserved("")
}
