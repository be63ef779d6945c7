package console

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const (
	certificateWarning = 30 * day // CAs take weeks to renew a certificate
	crlWarning         = day      // fetch-crl runs every few hours, so it has been failing
)

// Health is what administrators are told the state of, beside the CAs.
type Health struct {
	Credentials func() []*hostcert.Files // the server's own
	CRL         gsi.CRLPolicy
	Sites       *sites.Source               // nil without a site model
	TryWrite    func(context.Context) error // fails unless the database can take a change
}

// A verdict is also a class of the style sheet.
type verdict string

const (
	failing verdict = "failing"
	warning verdict = "warning"
	good    verdict = "good"
)

type check struct {
	Name    string
	Verdict verdict
	Text    string
}

func (v *visit) checkServer(authorities []check) []check {
	health := v.console.Health
	var checks []check
	for _, files := range health.Credentials() {
		checks = append(checks, v.checkCertificate(files))
	}
	return append(checks, summarizeAuthorities(authorities), checkSites(health.Sites), v.checkDatabase())
}

func (v *visit) at(t time.Time) string { return access.Stamp(t) + " (" + v.When(t).Relative + ")" }

func (v *visit) checkCertificate(files *hostcert.Files) check {
	const replace = "Replace its files; no restart is needed."
	name, credential := strings.ToUpper(files.Use[:1])+files.Use[1:]+" certificate", files.Get()
	ends := credential.NotAfter()
	var refused error
	if files.Review != nil {
		refused = files.Review(credential)
	}
	switch outOfDate, problem := hostcert.CheckDates(credential, v.Now), files.Problem(); {
	case !ends.After(v.Now):
		return check{name, failing, "It expired at " + v.at(ends) + ". " + replace}
	case outOfDate != nil:
		return check{name, failing, "It " + outOfDate.Error() + ". " + replace}
	case refused != nil:
		return check{name, failing, "Clients that trust the same CAs refuse it: " + refused.Error()}
	case problem != nil:
		return check{name, warning, "It expires at " + v.at(ends) + ", and " + problem.Error() + "."}
	case ends.Sub(v.Now) < certificateWarning:
		return check{name, warning, "It expires at " + v.at(ends) + ". " + replace}
	}
	return check{name, good, "Valid until " + v.at(ends) + "."}
}

// checkAuthorities returns a check of each CA, the worst first.
func (v *visit) checkAuthorities() (checks []check) {
	for _, ca := range v.console.Auth.Trust.Authorities() {
		verdict, text := v.checkAuthority(ca)
		checks = append(checks, check{ca.Subject.String(), verdict, text})
	}
	for _, err := range v.console.Auth.Trust.UnreadableCAs() {
		checks = append(checks, check{"An unreadable CA file", failing, "Its users are refused: " + err.Error()})
	}
	order := []verdict{failing, warning, good}
	slices.SortStableFunc(checks, func(a, b check) int { return slices.Index(order, a.Verdict) - slices.Index(order, b.Verdict) })
	return checks
}

func (v *visit) checkAuthority(ca gsi.Authority) (verdict, string) {
	crl := ca.CRLNextUpdate
	switch stale := !crl.IsZero() && v.Now.After(crl); {
	case ca.Problem != nil:
		return failing, "Its users are refused: " + ca.Problem.Error()
	case v.Now.After(ca.NotAfter):
		return failing, "It expired at " + v.at(ca.NotAfter) + "."
	case stale && v.console.Health.CRL != gsi.CRLAllowExpired:
		return failing, "Its CRL expired at " + v.at(crl) + ", so its users are refused. Run fetch-crl."
	case stale:
		return warning, "Its CRL expired at " + v.at(crl) + ", so later revocations are missed. Run fetch-crl."
	case !crl.IsZero() && crl.Sub(v.Now) < crlWarning:
		return warning, "Its CRL expires at " + v.at(crl) + ". Run fetch-crl."
	case ca.NotAfter.Sub(v.Now) < certificateWarning:
		return warning, "It expires at " + v.at(ca.NotAfter) + "."
	case !ca.Confined:
		return warning, "It has no signing_policy or namespaces file, so it can issue any user's name."
	case crl.IsZero():
		return warning, "It has no CRL, or one without an expiry date, so revocations may be missed. Run fetch-crl."
	}
	return good, "Valid until " + access.Stamp(ca.NotAfter) + ", with a CRL until " + v.at(crl) + "."
}

// summarizeAuthorities expects the CAs worst first. There is at least one: the viewer's own.
func summarizeAuthorities(authorities []check) check {
	sum := check{"CAs and CRLs", good, plural(len(authorities), "CA") + ", with nothing amiss."}
	if troubled := slices.DeleteFunc(slices.Clone(authorities), func(c check) bool { return c.Verdict == good }); len(troubled) > 0 {
		sum.Verdict, sum.Text = troubled[0].Verdict, fmt.Sprintf("Trouble with %d of %s; see below.", len(troubled), plural(len(authorities), "CA"))
	}
	return sum
}

func checkSites(source *sites.Source) check {
	const name = "Site model"
	if source == nil {
		return check{name, warning, "There is none, so shares are accepted on the lender's word and shown as unverified."}
	}
	if err := source.Problem(); err != nil {
		return check{name, failing, "The last good one stays in use, since the files are broken: " + err.Error()}
	}
	return check{name, good, "It lists " + plural(len(source.Model().Resources()), "resource") + "."}
}

func (v *visit) checkDatabase() check {
	const name = "Database"
	started := time.Now()
	if err := v.console.Health.TryWrite(v.ctx()); err != nil {
		return check{name, failing, "It can be read but not written, so nothing can be lent: " + err.Error()}
	}
	return check{name, good, fmt.Sprintf("A trial write took %.1f ms.", time.Since(started).Seconds()*1000)}
}
