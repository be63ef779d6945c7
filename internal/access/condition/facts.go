package condition

import (
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Facts are what a condition is asked about. A name or time left at zero is
// unknown, and a condition that depends on it is an error, so that a negation
// cannot admit by accident.
type Facts struct {
	User, Issuer gsi.DN
	FQANs        []string // verified ones only, in any form
	TokenIssuer  string   // its URL; empty for a user with a certificate
	TokenGroups  []string
	Resource     resource.URL
	Now          time.Time
}

func (f Facts) variables() map[string]any {
	var fqans, vos []string
	for _, fqan := range f.FQANs {
		fqans = append(fqans, fqanForms(fqan)...)
		vo, _, _ := strings.Cut(strings.TrimPrefix(fqan, "/"), "/")
		if !slices.Contains(vos, vo) {
			vos = append(vos, vo)
		}
	}
	variables := map[string]any{"fqans": fqans, "vos": vos, "token_issuer": f.TokenIssuer, "token_groups": f.TokenGroups}
	if !f.User.IsZero() {
		variables["dn"] = f.User.String()
	}
	if !f.Issuer.IsZero() {
		variables["issuer"] = f.Issuer.String()
	}
	if !f.Resource.IsZero() {
		variables["resource"] = f.Resource.String()
	}
	if !f.Now.IsZero() {
		variables["now"] = f.Now.UTC()
	}
	return variables
}

// fqanForms returns the ways to write one attribute, shortest first: /vo,
// /vo/Role=NULL and /vo/Role=NULL/Capability=NULL all mean the same.
func fqanForms(fqan string) []string {
	const noRole, noCapability = "/Role=NULL", "/Capability=NULL"
	short := strings.TrimSuffix(strings.TrimSuffix(fqan, noCapability), noRole)
	switch {
	case strings.Contains(short, "/Capability="):
		return []string{short}
	case strings.Contains(short, "/Role="):
		return []string{short, short + noCapability}
	}
	return []string{short, short + noRole, short + noRole + noCapability}
}
