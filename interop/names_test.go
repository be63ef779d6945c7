//go:build interop

package interop_test

import (
	"cmp"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/gridrig"
)

// An awkwardName is one kind of DN.
type awkwardName struct {
	kind    string
	subject string   // for openssl req -subj
	mask    string   // its string types; UTF8String if empty
	printed string   // by gridshare; the subject if empty
	typed   []string // besides all that openssl and grid-proxy-info print
}

var awkwardNames = []awkwardName{
	{kind: "commas", subject: `/C=US/O=Lab, Inc./CN=Lee, Ann`, typed: []string{`CN="Lee, Ann", O="Lab, Inc.", C=US`}},
	{kind: "slashes", subject: `/O=Lab/OU=R\/D/CN=robot\/se.example`, typed: []string{`/O=Lab/OU=R/D/CN=robot/se.example`}},
	{kind: "plus", subject: `/O=Lab/CN=C\+\+ Fan`, typed: []string{`/O=Lab/CN=C++ Fan`}},
	{kind: "quotes", subject: `/O=Lab <R&D>/CN=Ann "Nan" O'Lee`},
	{kind: "backslash", subject: `/O=Lab/CN=LAB\\ann`, printed: `/O=Lab/CN=LAB\x5Cann`},
	{kind: "accents", subject: `/O=Université/CN=José`, printed: `/O=Universit\xC3\xA9/CN=Jos\xC3\xA9`, typed: []string{`/O=Université/CN=José`}},
	{kind: "scripts", subject: `/O=Я/OU=ש/CN=李`, printed: `/O=\xD0\xAF/OU=\xD7\xA9/CN=\xE6\x9D\x8E`, typed: []string{`/O=Я/OU=ש/CN=李`}},
	{kind: "email", subject: `/O=Lab/CN=Ann/emailAddress=ann\+grid@lab.example`,
		typed: []string{`/O=Lab/CN=Ann/Email=ann+grid@lab.example`, `E=ann\+grid@lab.example,CN=Ann,O=Lab`}},
	{kind: "uid", subject: `/DC=org/DC=lab/UID=ann/CN=Ann`, typed: []string{`/DC=org/DC=lab/USERID=ann/CN=Ann`, `/DC=org/DC=lab/0.9.2342.19200300.100.1.1=ann/CN=Ann`}},
	{kind: "units", subject: `/O=Lab/OU=Users/OU=Optics/OU=Users/CN=Ann`},
	{kind: "numeric", subject: `/DC=org/CN=ann/CN=123456/CN=654321`},
	{kind: "multivalued", subject: `/O=Lab/CN=Ann+UID=lee`, typed: []string{`/O=Lab/UID=lee+CN=Ann`}},
	{kind: "printable", subject: `/O=Lab/CN=Printable Ann`, mask: "MASK:0x2"},
	{kind: "teletex", subject: `/O=Lab/CN=Zoë`, mask: "MASK:0x4", printed: `/O=Lab/CN=Zo\xC3\xAB`, typed: []string{`/O=Lab/CN=Zoë`}},
	{kind: "bmp", subject: `/O=Lab/CN=Åsa`, mask: "MASK:0x800", printed: `/O=Lab/CN=\xC3\x85sa`, typed: []string{`/O=Lab/CN=Åsa`}},
}

func TestAwkwardNamesOwnJoinLendAndBorrow(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	ca, key, bob, carol := w.authority("Names CA", rsaKey, nil).install("/*"), w.make("genpkey "+rsaKey), w.bob, w.rig.User(t, "Carol")
	const hers, his = "gsiftp://se.example/hers", "gsiftp://se.example/his"

	users, spellings := map[string]*gridrig.User{}, map[string][]string{}
	gridMap, banned := fmt.Sprintf("%q bob\n", bob.DN), ""
	for i, name := range awkwardNames {
		cert := ca.sign(w.request(key, name.subject, cmp.Or(name.mask, "utf8only")), userExtensions)
		user := w.holder(cert, key).NewProxy(t)
		identity, err := user.Run(t, "grid-proxy-info", "-identity")
		require.NoError(t, err)
		all := slices.Concat([]string{strings.TrimSpace(identity), w.subject(cert, "compat"), w.subject(cert, "RFC2253"),
			w.subject(cert, "RFC2253,-esc_msb"), w.subject(cert, "oneline")}, name.typed)
		users[name.kind], spellings[name.kind] = user, all
		// As grid-mapfile-add-entry writes it.
		gridMap += `"` + strings.NewReplacer(`"`, `\"`, `\a`, `\\a`).Replace(all[0]) + "\" ann\n"
		banned += "'''" + all[len(all)-1-i%3] + "''',\n"
	}
	sites := w.write(fmt.Sprintf(`site = [{name = "S", grid_mapfile = %q, permissions = {hers = ["ann"], his = ["bob"]}}]
		resource = [{url = %q, needs = ["S/hers"]}, {url = %q, needs = ["S/his"]}]`, w.write(gridMap), hers, his))
	server, banning := install(t, w.rig, "--sites", sites), install(t, w.rig, "--config", w.write("[meta_policy]\nbanned_users = [\n", banned, "]\n"))
	server.must(bob, "group", "create", "bobs", "--admission", "open")
	server.must(carol, "join", "bobs")
	server.refuses("no native access", carol, "share", "bobs", hers)
	banning.must(bob, "whoami")

	for _, name := range awkwardNames {
		t.Run(name.kind, func(t *testing.T) {
			gridshare, ann, dn, loan := server.in(t), users[name.kind], cmp.Or(name.printed, name.subject), w.newPath()
			require.Equal(t, dn, gridshare.result(ann, "user", "whoami"))
			banning.in(t).refuses("banned", ann, "whoami")

			assert.Equal(t, dn, gridshare.result(ann, "owner", "group", "create", name.kind, "--admission", "open"))
			gridshare.must(ann, "share", name.kind, hers)
			gridshare.must(bob, "join", name.kind)
			gridshare.must(bob, "borrow", hers, "--group", name.kind, "--out", loan)
			_, err := bob.Run(t, "openssl", "verify", "-allow_proxy_certs", "-CApath", w.rig.CA.Dir, "-untrusted", loan, loan)
			require.NoError(t, err)
			assert.Equal(t, dn, gridshare.result(bob, "user", "inspect", loan))

			share := []string{"share", "bobs", his, "--to", dn}
			for _, spelling := range spellings[name.kind] {
				assert.Equal(t, dn, gridshare.result(bob, "user", "member", "add", "bobs", spelling), spelling)
				share = append(share, "--to", spelling)
			}
			gridshare.must(ann, "join", "bobs")
			assert.Equal(t, []any{dn}, slices.Compact(gridshare.result(bob, "terms.borrowers", share...).([]any)))
			gridshare.must(ann, "borrow", his, "--group", "bobs", "--out", loan)
			assert.Equal(t, dn, gridshare.result(ann, "loan.borrower", "inspect", loan))
			gridshare.refuses("named", carol, "borrow", his, "--group", "bobs", "--out", loan)

			// A cell of a table runs from one gap to the next.
			cells := regexp.MustCompile(`\n|  +`).Split(gridshare.must(bob, "group", "show", "bobs")+gridshare.must(bob, "loans", "--borrower", dn), -1)
			require.Contains(t, cells, dn)
			gridshare.must(bob, "member", "remove", "bobs", dn)
			gridshare.refuses("not a member", ann, "borrow", his, "--group", "bobs", "--out", loan)
		})
	}
}

func TestLookAlikesStayApart(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	ca, key, gridshare := w.authority("Names CA", rsaKey, nil).install("/*"), w.make("genpkey "+rsaKey), install(t, w.rig)
	gridshare.must(w.bob, "group", "create", "optics", "--admission", "invite")

	// Each is refused while all before it are members, and is then admitted by the name that it was shown.
	for _, subject := range []string{
		`/O=Lab/CN=Ann`, `/O=Lab\/CN=Ann`, `/O=Lab+CN=Ann`, `/O=Lab\+CN=Ann`, `/O=Lab,CN=Ann`, `/CN=Ann/O=Lab`, `/O=Lab\\/CN=Ann`,
		`/O=Lab/CN=Ann/CN=12345`, `/O=Lab/CN=Ann `, `/O=Lab/CN=ann`, `/O=Lab/CN=Аnn`, `/O=Lab/CN=\\xD0\\x90nn`,
	} {
		ann := w.holder(ca.issue(key, subject), key).NewProxy(t)
		gridshare.refuses("invit", ann, "join", "optics")
		gridshare.must(w.bob, "member", "add", "optics", gridshare.result(ann, "user", "whoami").(string))
		assert.Equal(t, "active", gridshare.result(ann, "status", "join", "optics"), subject)
	}
}

func TestAUserIsHerNameWhicheverPermittedCASignedIt(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	const dn, data = "/DC=org/DC=lab/CN=Ann", "gsiftp://se.example/data"
	first, second := w.authority("First", rsaKey, nil).install("/DC=org/DC=lab/*"), w.authority("Second", ecKey, nil).install("/DC=org/*")
	foreign := w.authority("Foreign", ecKey, nil).install("/DC=org/DC=elsewhere/*")
	oldKey, newKey, gridshare := w.make("genpkey "+rsaKey), w.make("genpkey "+rsaKey), install(t, w.rig)
	ann := w.holder(first.issue(oldKey, dn), oldKey).NewProxy(t)
	gridshare.must(ann, "group", "create", "optics")
	gridshare.must(ann, "share", "optics", data)

	for _, cert := range []string{first.issue(newKey, dn), first.sign(w.request(newKey, dn, "MASK:0x2"), userExtensions), second.issue(newKey, dn)} {
		assert.Equal(t, "owner", gridshare.result(w.holder(cert, newKey), "role", "member", "add", "optics", dn))
		gridshare.must(w.holder(cert, newKey), "renew", "optics")
	}
	gridshare.refuses("outside the names", w.holder(foreign.issue(newKey, dn), newKey), "group", "delete", "optics")
	gridshare.must(w.holder(foreign.issue(newKey, "/DC=org/DC=elsewhere/CN=Ann"), newKey), "whoami")
}

// openssl req chooses none of these types by itself, but signs a request that has them.
func TestRareStringTypesWorkOrAreNamed(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t)
	ca, gridshare := w.authority("Names CA", rsaKey, nil).install("/*"), install(t, w.rig)
	files, err := w.rig.CA.WriteUser(t.TempDir(), w.rig.CA.User("Ann", toypki.WithKey(toypki.Key())))
	require.NoError(t, err)
	certify := func(tag int, value string) string {
		name, err := asn1.Marshal(pkix.RDNSequence{{{Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: asn1.RawValue{Tag: tag, Bytes: []byte(value)}}}})
		require.NoError(t, err)
		request, err := x509.CreateCertificateRequest(nil, &x509.CertificateRequest{RawSubject: name}, toypki.Key())
		require.NoError(t, err)
		return ca.sign(w.write(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: request}))), userExtensions)
	}
	for _, tag := range []int{asn1.TagNumericString, asn1.TagIA5String} {
		assert.Equal(t, "/CN=42", gridshare.result(w.holder(certify(tag, "42"), files.Key).NewProxy(t), "user", "whoami"))
	}

	for says, cert := range map[string]string{
		"a UniversalString":                        certify(28, "\x00\x00\x00A"),
		"a PrintableString with a character, such": certify(asn1.TagPrintableString, "ann@lab"),
	} {
		ann, bundle := w.holder(cert, files.Key).NewProxy(t), w.make("pkcs12 -export -passout pass: -in", cert, "-inkey", files.Key)
		for file, user := range map[string]*gridrig.User{ann.Files.Proxy: ann, cert: ann.WithProxy(""), bundle: w.holder(bundle, bundle)} {
			gridshare.refuses(file+": a certificate's subject or issuer holds "+says, user, "whoami")
		}
		gridshare.refuses("ask the CA for a certificate with the same name in UTF8String", ann, "inspect", cert)
	}
}

func TestSpellingsOfAURLNameOneShare(t *testing.T) {
	t.Parallel()
	rig := gridrig.New(t)
	alice, bob, gridshare := rig.User(t, "Alice"), rig.User(t, "Bob"), install(t, rig)
	gridshare.must(alice, "group", "create", "optics", "--admission", "open")
	gridshare.must(bob, "join", "optics")

	for _, c := range []struct{ same, other []string }{
		{[]string{"gsiftp://se.example/data", "GSIFTP://SE.Example:2811/data/", "gsiftp://se.example//d%61ta"},
			[]string{"gsiftp://se.example:2812/data", "gsiftp://se.example/Data", "gsiftp://se.example/database"}},
		{[]string{"https://se.example/é t", "davs://SE.example:443/%C3%A9%20t/", "https://se.example:443/%c3%a9%20t"},
			[]string{"https://se.example:8443/é t", "https://se.example/%25C3%25A9%20t"}},
		{[]string{"root://se.example//data", "root://SE.example:1094//data/", "root://se.example/data", "xroot://se.example///data"},
			[]string{"root://se.example:1095//data", "root://se.example//dat"}},
	} {
		shared := gridshare.result(alice, "resource", "share", "optics", c.same[0])
		for _, spelling := range c.same {
			assert.Equal(t, shared, gridshare.result(alice, "resource", "share", "optics", spelling), spelling)
			assert.Contains(t, gridshare.must(bob, "find", spelling), "optics")
			assert.Contains(t, gridshare.must(bob, "why", strings.TrimSuffix(spelling, "/")+"/run1"), "optics")
		}
		for _, spelling := range c.other {
			gridshare.refuses("no group", bob, "borrow", spelling, "--", "true")
		}
		gridshare.must(bob, "borrow", c.same[1], "--", "true")
		gridshare.must(alice, "unshare", "optics", c.same[2])
		gridshare.refuses("no group", bob, "borrow", c.same[0], "--", "true")
	}
}
