// Package convert copies a share's terms and a group's policy between the model and the WSDL's types. A field that is
// forgotten here would drop someone's restriction, so a test sends every field through.
package convert

import (
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TermsFromWire reads terms. Absent ones are the defaults.
func TermsFromWire(t *stubs.Terms) access.Terms {
	if t == nil {
		return access.Terms{}
	}
	return access.Terms{
		MaxLifetime: time.Duration(t.MaxLifetime), Borrowers: t.Borrowers, AllowJobs: t.AllowJobs, Until: t.Until,
		Gateway: t.Gateway, Writable: t.Writable,
	}
}

// TermsToWire writes terms.
func TermsToWire(t access.Terms) stubs.Terms {
	return stubs.Terms{
		MaxLifetime: stubs.Duration(t.MaxLifetime), Borrowers: t.Borrowers, AllowJobs: t.AllowJobs, Until: t.Until,
		Gateway: t.Gateway, Writable: t.Writable,
	}
}
