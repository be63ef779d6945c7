package gsi_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func userNamed(ca *toypki.CA, name string) *gsi.Credential { return ca.Issue(gsi.MustParseDN(name)) }

func TestSameUserFromAnyCAWhoseNamespaceAllows(t *testing.T) {
	w := newTrustWorld(t, "/O=Lab/*")
	second := w.root(w.Dir, toypki.Options{Namespace: []string{"/O=Other/*", "/O=Lab/*"}})
	third := w.root(w.Dir, toypki.Options{Namespace: []string{"/O=Other/*"}})

	assert.Equal(t, w.accepts(userNamed(w.CA, "/O=Lab/CN=Ann")).User, w.accepts(w.Proxy(userNamed(second, "/O=Lab/CN=Ann"))).User)
	w.refuses(userNamed(third, "/O=Lab/CN=Ann"), gsi.ErrNamespace, "/O=Lab/CN=Ann", third.Subject.String())
	w.refuses(w.Issue(w.Subject), gsi.ErrNamespace)
}

func TestBothPolicyFilesMustAgree(t *testing.T) {
	w := newTrustWorld(t, "/O=Lab/*")
	ann, ben, cat := userNamed(w.CA, "/O=Lab/CN=Ann"), userNamed(w.CA, "/O=Lab/OU=Guests/CN=Ben"), userNamed(w.CA, "/O=Other/CN=Cat")
	w.accepts(ben)

	w.write(w.File("namespaces"), `TO Issuer SELF DENY Subject ".*/OU=guests/.*"`+"\n"+`TO Issuer SELF PERMIT Subject "/O=(Lab|Other)/.*"`)
	w.accepts(ann)
	w.refuses(ben, gsi.ErrNamespace, ".namespaces")
	w.refuses(cat, gsi.ErrNamespace, ".signing_policy")

	w.remove(w.File("signing_policy"))
	w.accepts(cat)
	w.remove(w.File("namespaces"))
	w.accepts(ben)
}

func TestAnUnusablePolicyNeverMeansAllowed(t *testing.T) {
	w := newTrustWorld(t)
	problems, alice, good := w.listen(), w.User("Alice"), w.read(w.File("signing_policy"))

	w.write(w.File("signing_policy"), strings.Replace(good, "pos_rights", "neg_rights", 1))
	w.refuses(alice, gsi.ErrNamespace, " "+filepath.Base(w.File("signing_policy"))+":2:")
	require.Len(t, *problems, 1)
	assert.Contains(t, (*problems)[0], w.File("signing_policy")+":2:")

	w.write(w.File("signing_policy"), strings.Replace(good, "Toy CA", "Another CA", 1))
	w.refuses(alice, gsi.ErrNamespace, "no rule for")

	w.write(w.File("signing_policy"), good)
	w.accepts(alice)
	w.write(w.File("namespaces"), "")
	w.refuses(alice, gsi.ErrNamespace, "no rules")
}

func TestSubordinateNamespaces(t *testing.T) {
	w := newTrustWorld(t, "/O=Lab/*")
	const inside, outside = "/O=Lab/CN=Ann", "/O=Other/CN=Ann"
	named := func(name string) toypki.Options { return toypki.Options{Subject: gsi.MustParseDN(name)} }

	installed := w.below(w.CA, w.Dir, named("/O=Lab/CN=Installed"))
	w.accepts(userNamed(installed, outside)) // by the policy installed with it
	w.remove(installed.File("signing_policy"))
	w.refuses(userNamed(installed, outside), gsi.ErrNamespace)
	w.accepts(userNamed(installed, inside))

	supplied := w.below(w.CA, t.TempDir(), named("/O=Lab/CN=Supplied"))
	deeper := w.below(supplied, t.TempDir(), named("/O=Lab/CN=Deeper"))
	ownName := w.below(w.CA, t.TempDir(), toypki.Options{Subject: w.Subject})
	w.root(w.Dir, named("/O=Lab/CN=Wide"), toypki.WithKey(toypki.ECKey()))
	namesake := w.below(w.CA, t.TempDir(), named("/O=Lab/CN=Wide"))
	for _, ca := range []*toypki.CA{supplied, deeper, ownName, namesake} {
		w.accepts(userNamed(ca, inside))
		w.refuses(userNamed(ca, outside), gsi.ErrNamespace)
	}
	w.refuses(userNamed(w.below(w.CA, t.TempDir(), named("/O=Other/CN=CA")), inside), gsi.ErrNamespace, `CA "/O=Other/CN=CA" is outside`)

	// The root's own file may give a subordinate a namespace, as the IGTF's do.
	w.write(w.File("namespaces"), fmt.Sprintf(`TO Issuer "%s" PERMIT Subject "/O=Other/.*"`, supplied.Subject))
	w.accepts(userNamed(supplied, outside))
	w.refuses(userNamed(supplied, inside), gsi.ErrNamespace)
}
