//go:build interop

package interop_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

// Each spelling is borrowed as it stands, and the storage's own client then reads the same file by it.
func TestSpellingsThatRealClientsTake(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob := rig.User(t, "Alice"), rig.User(t, "Bob")
	xrootd, gridftp, in := rig.XRootD(t, alice), rig.GridFTP(t, alice), install(t, rig)
	xrootd.Put(t, "pub/f", "spectra")
	gridftp.Put(t, "pub/f", "spectra")
	in.must(alice, "group", "create", "optics", "--admission", "open")
	for _, server := range []string{xrootd.RootURL, xrootd.URL, gridftp.URL} {
		in.must(alice, "share", "optics", server+"/pub")
	}
	in.must(bob, "join", "optics")

	at, loud := xrootd.Address, strings.ToUpper(xrootd.Address)
	for url, client := range map[string]string{
		"xroot://" + loud + "///pub//f":                                         "xrdcp -s URL -",
		"roots://ann@" + at + "//pub/f?xrd.wantprot=gsi&xrd.appname=a":          "xrdcp -s URL -",
		"xroots://" + at + "//pub/f?svcClass=t0&oss.asize=7&xrdcl.requuid=1":    "xrdcp -s URL -",
		"davs://" + loud + "/pub/%66":                                           "davix-get -P grid URL",
		strings.Replace(gridftp.URL, "localhost", "LOCALHOST", 1) + "//pub/%66": "globus-url-copy URL -",
	} {
		command := strings.Fields(strings.Replace(client, "URL", url, 1))
		assert.Equal(t, "spectra", in.must(bob, append([]string{"borrow", url, "--"}, command...)...), url)
	}
}
