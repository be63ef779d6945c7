//go:build interop

package interop_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestVOMSAttributesAdmitAndRefuse(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	optics, lasers, unlisted := rig.VO(t, "optics"), rig.VO(t, "lasers"), rig.VO(t, "masers")
	require.NoError(t, os.Remove(unlisted.LSC))
	gridshare := install(t, rig)
	const data = "gsiftp://se.example.org/data"
	gridshare.must(alice, "group", "create", "optics", "--admission", "open",
		"--may-join", `"/optics" in fqans || "masers" in vos`, "--may-borrow", `"/optics/Role=production" in fqans`)
	gridshare.must(alice, "share", "optics", data)

	member := []string{"/optics/Role=NULL/Capability=NULL"}
	for name, row := range map[string]struct {
		user *gridrig.User
		says string
	}{
		"none":               {bob, "does not meet the group's may_join"},
		"another VO's":       {lasers.Proxy(t, bob, []string{"/lasers"}), "does not meet the group's may_join"},
		"from another VO":    {lasers.Proxy(t, bob, member), "attributes do not count"},
		"forged":             {optics.Forger().Proxy(t, bob, member), "signature"},
		"expired":            {optics.Proxy(t, bob, member, "-pastac", "3:00", "-vomslife", "1"), "expired"},
		"an unlisted signer": {unlisted.Proxy(t, bob, []string{"/masers"}), ".lsc"},
	} {
		_, err := gridshare.try(row.user, "join", "optics")
		require.ErrorContains(t, err, "does not meet the group's may_join", name)
		require.ErrorContains(t, err, row.says, name)
	}

	plain := optics.Proxy(t, bob, member)
	gridshare.must(plain, "join", "optics")
	borrow := []string{"borrow", data, "--out", filepath.Join(t.TempDir(), "loan.pem")}
	production := []string{"/optics/Role=production/Capability=NULL", member[0]}
	gridshare.refuses("may_borrow", plain, borrow...)
	gridshare.refuses("attributes do not count", optics.Forger().Proxy(t, bob, production), borrow...)
	gridshare.must(optics.Proxy(t, bob, production), borrow...)
}

func TestALoanDoesNotOutlastTheLendersAttributes(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	optics, data := rig.VO(t, "optics"), resource.MustParse("gsiftp://se.example.org/data")
	user, fqans := rig.User(t, "Alice"), []string{"/optics/Role=lender"}
	twoHours := optics.Proxy(t, user, fqans, "-vomslife", "2").Proxy(t)
	forged := optics.Forger().Proxy(t, user, fqans).Proxy(t)
	bed := testbed.NewWithCA(t, rig.CA, func(c *container.Config) {
		c.VOMSDir = rig.VOMSDir
		require.NoError(t, c.MetaPolicy.MayLend.UnmarshalText([]byte(`"/optics/Role=lender" in fqans`)))
	})
	alice, bob := bed.As(twoHours), bed.User("Bob")
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	bob.Join(group)

	// What counts is in the stored proxy, not in the one that she calls with.
	bed.As(forged).Store(group, 10*time.Hour)
	_, err := alice.Group(group).AddResourceToGroup(t.Context(), &stubs.AddResourceToGroup{Resource: data})
	assert.Contains(t, testbed.Refused(t, err, refusal.ConditionFailed).Description, "may_lend")

	alice.Store(group, 10*time.Hour)
	alice.Share(group, data, stubs.Terms{})
	loan, err := bob.Ask(group, stubs.AskPermission{Resource: data, Lifetime: stubs.Duration(8 * time.Hour)})
	require.NoError(t, err)
	attributesEnd, carried := gsi.AttributesEnd(loan.Credential.Chain)
	require.True(t, carried)
	assert.WithinDuration(t, time.Now().Add(2*time.Hour), attributesEnd, 5*time.Minute)
	assert.WithinDuration(t, attributesEnd, loan.Credential.Chain[0].NotAfter, 0)

	bed.Clock.Advance(attributesEnd.Sub(bed.Clock.Now()))
	_, err = bob.Borrow(group, data)
	assert.Contains(t, testbed.Refused(t, err, refusal.NoLiveLender).Description, "VOMS attributes expired")
}
