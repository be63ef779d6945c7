package gsi

import (
	"cmp"
	"crypto/x509"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// A namespace is the rules of one signing_policy or namespaces file.
type namespace []namespaceRule

type namespaceRule struct {
	issuer   DN // zero for the CA whose file this is
	deny     bool
	subjects subjectPattern
	respaced subjectPattern // for deny: subjects without its surplus spaces, if that is a valid pattern
}

// permits says whether the file of the CA owner has rules for the CA issuer, and if so whether they let it sign subject.
func (n namespace) permits(owner, issuer, subject DN) (applies, permitted bool) {
	for _, rule := range n {
		if !cmp.Or(rule.issuer, owner).Matches(issuer) {
			continue
		}
		applies = true
		if !rule.deny {
			permitted = permitted || rule.subjects.matches(subject)
		} else if rule.denies(subject) {
			return true, false
		}
	}
	return applies, permitted
}

// denies looks at every spelling of the name and of the pattern, so that none slips past.
func (r namespaceRule) denies(subject DN) bool {
	for _, spelling := range []string{subject.String(), subject.withPlainSpaces()} {
		for _, pattern := range []*regexp.Regexp{r.subjects.regexp, r.respaced.regexp} {
			if pattern != nil && (pattern.MatchString(spelling) || pattern.MatchString(oldSlashForm.Replace(spelling))) {
				return true
			}
		}
	}
	return r.subjects.exact.Matches(subject)
}

// oldSlashForm gives the ambiguous spelling of OpenSSL 1, which is good enough to deny but never to permit.
var oldSlashForm = strings.NewReplacer(`\/`, "/", `\+`, "+")

type policyReading struct {
	file  string
	rules namespace
}

// policiesOf returns the policy files of each CA on a path.
func (d *caDirectory) policiesOf(path caPath) ([][]policyReading, error) {
	policies := make([][]policyReading, len(path))
	var fault error
	for i, ca := range path {
		for _, file := range filesOf(d.policies, d.hashesOf(ca)) {
			reading := file.current()
			if reading.err != nil {
				fault = d.keeper.fault(ErrNamespace, "repair that file", "the namespace of %s cannot be read: %v", label(ca.cert), reading.err)
			}
			policies[i] = append(policies[i], policyReading{file: file.name(), rules: reading.value})
		}
	}
	return policies, fault
}

// checkNamespace checks that path[0] may sign subject. Every file on the path that has rules for that CA must agree.
// A CA with no rules is held to those of the CA above it. So is one that only the peer supplied, unless an installed
// CA's file has rules for it: its parent chose its name, so files under that name can narrow it but not widen it.
func (d *caDirectory) checkNamespace(cert *x509.Certificate, subject DN, path caPath, policies [][]policyReading) error {
	for i, ca := range path {
		settled := false
		for j := i; j < len(path); j++ {
			for _, policy := range policies[j] {
				applies, permitted := policy.rules.permits(path[j].name, ca.name, subject)
				if applies && !permitted {
					return refuse(ErrNamespace, "%s is outside the names that %s may sign, by %s in %s; "+
						"get a certificate from the CA responsible for that name", label(cert), label(ca.cert), policy.file, d.keeper.directory)
				}
				settled = settled || applies && path[j].installed
			}
		}
		if settled {
			return nil
		}
		if ca.installed && len(policies[i]) > 0 {
			return d.keeper.fault(ErrNamespace, "repair that file", "%s has no rule for %s", policies[i][0].file, label(ca.cert))
		}
	}
	return nil
}

// MayIssue reports whether the namespace of any installed CA holds a name. Nobody can authenticate with one that none does.
func (t *Trust) MayIssue(subject DN) bool {
	d := t.directory(slices.Collect(maps.Keys(t.latest.Load().cas))...)
	for _, cas := range d.cas {
		for _, ca := range cas {
			search := pathSearch{directory: d}
			search.extend(nil, ca)
			for _, path := range search.found {
				if policies, err := d.policiesOf(path); err == nil && d.checkNamespace(ca.cert, subject, path, policies) == nil {
					return true
				}
			}
		}
	}
	return false
}
