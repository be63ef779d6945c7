//go:build interop

package gsi_test

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// An oddChain is a root and a user's certificate, made by openssl, that OpenSSL accepts, and mostly Globus too.
type oddChain struct {
	root, user         string // extensions, if not the usual ones; "v1" for none
	rootArgs, userArgs string // for openssl x509
	rootKey, userKey   string // for openssl genpkey, if not RSA of 2048 bits
	rootIssuer, issuer string // as the root, and the user's certificate, spell the root's name
	issuerMask         string // the string types of the latter
	rootFile           string // arguments with which openssl x509 installs the root
	namesake           bool   // another key of that CA is installed first
	notGlobus          bool   // only OpenSSL accepts it
	listed             string // words of docs/trust.md, for a chain that we refuse
}

const (
	oddRootName = "/O=Lab/CN=Odd CA"
	usualRoot   = "basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign\n"
	usualUser   = "basicConstraints=CA:FALSE\n"
)

var oddChains = map[string]oddChain{
	"usual":                           {},
	"issuer in other case":            {issuer: "/O=LAB/CN=odd ca"},
	"issuer with other spaces":        {issuer: "/O= Lab /CN=Odd   CA ", notGlobus: true},
	"issuer in PrintableString":       {issuerMask: "nombstr"},
	"issuer in BMPString":             {issuerMask: "MASK:0x800", notGlobus: true},
	"root respells its own name":      {rootIssuer: "/O=lab/CN=ODD  CA"},
	"re-keyed CA":                     {namesake: true},
	"version 1 root":                  {root: "v1"},
	"version 1 user":                  {user: "v1"},
	"root without basicConstraints":   {root: "keyUsage=keyCertSign,cRLSign"},
	"root without key usage":          {root: "basicConstraints=CA:TRUE"},
	"root with path length 0":         {root: "basicConstraints=CA:TRUE,pathlen:0"},
	"root signed with SHA-1":          {rootArgs: "-sha1"},
	"root signed with MD5":            {rootArgs: "-md5"},
	"root with serial 0":              {rootArgs: "-set_serial 0"},
	"root with a negative serial":     {rootArgs: "-set_serial -5"},
	"root valid past 2050":            {rootArgs: "-days 20000"},
	"root with policy constraints":    {root: usualRoot + "policyConstraints=critical,inhibitPolicyMapping:0\ninhibitAnyPolicy=critical,0", notGlobus: true},
	"serial 0":                        {userArgs: "-set_serial 0"},
	"negative serial":                 {userArgs: "-set_serial -129"},
	"serial with its top bit set":     {userArgs: "-set_serial 0xff01"},
	"serial of 32 bytes":              {userArgs: "-set_serial 0x" + strings.Repeat("7a", 32)},
	"no key identifiers":              {user: usualUser + "subjectKeyIdentifier=none\nauthorityKeyIdentifier=none"},
	"CA named by issuer and serial":   {user: usualUser + "authorityKeyIdentifier=issuer:always"},
	"critical policies":               {user: usualUser + "certificatePolicies=critical,1.2.3.4", notGlobus: true},
	"critical purposes":               {user: usualUser + "extendedKeyUsage=critical,clientAuth,1.2.3.4"},
	"Netscape extensions":             {user: usualUser + "nsCertType=client,email\nnsComment=hello"},
	"RSA-PSS":                         {userArgs: "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest", notGlobus: true},
	"P-384 root":                      {rootKey: "EC -pkeyopt ec_paramgen_curve:P-384", notGlobus: true},
	"Ed25519 root":                    {rootKey: "ED25519", notGlobus: true},
	"SHA-1":                           {userArgs: "-sha1", listed: "SHA-1, SHA-224"},
	"SHA-224":                         {userArgs: "-sha224", listed: "SHA-1, SHA-224"},
	"SHA-3":                           {userArgs: "-sha3-256", listed: "SHA-3"},
	"RSA-PSS with a long salt":        {userArgs: "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:max", listed: "salt", notGlobus: true},
	"RSA-1024":                        {userKey: "RSA -pkeyopt rsa_keygen_bits:1024", listed: "RSA under 2048"},
	"Brainpool root":                  {rootKey: "EC -pkeyopt ec_paramgen_curve:brainpoolP256r1", listed: "Brainpool", notGlobus: true},
	"Ed448 root":                      {rootKey: "ED448", listed: "Ed448", notGlobus: true},
	"for mail only":                   {user: usualUser + "extendedKeyUsage=emailProtection", listed: "neither clientAuth nor serverAuth"},
	"root for mail only":              {root: usualRoot + "extendedKeyUsage=emailProtection", listed: "neither clientAuth nor serverAuth"},
	"root with name constraints":      {root: usualRoot + "nameConstraints=permitted;DNS:example.org", listed: "name constraints"},
	"critical Netscape type":          {user: usualUser + "nsCertType=critical,client", listed: "nsCertType"},
	"root known by its Netscape type": {root: "nsCertType=sslCA", listed: "nsCertType"},
	"malformed alternative name":      {user: usualUser + "subjectAltName=URI:http://[oops", listed: "malformed extension"},
	"root with trust settings":        {rootFile: "-addtrust anyExtendedKeyUsage", listed: "TRUSTED CERTIFICATE"},
}

// madeFiles holds a *madeFile for each command and inputs. Starting openssl is most of this table's cost, and most
// rows have the same root or the same request.
var madeFiles sync.Map

type madeFile struct {
	sync.Mutex
	content string
}

// runOnce is run for a command that writes one file. It reuses the result if the named inputs have been seen before.
func (d toolDir) runOnce(output, inputs, command string, more ...string) {
	d.t.Helper()
	key := fmt.Sprintf("%s %q", command, more)
	for name := range strings.FieldsSeq(inputs) {
		key += "\x00" + d.read(name)
	}
	found, _ := madeFiles.LoadOrStore(key, new(madeFile))
	file := found.(*madeFile)
	file.Lock()
	defer file.Unlock()
	if file.content == "" {
		d.run(command, append(more, "-out", output)...)
		file.content = d.read(output)
	}
	d.write(output, file.content)
}

// issue writes NAME.pem for NAME.key. It is signed with root.key, under root.pem's name unless that is to be respelt.
func (d toolDir) issue(name, subject, issuer, issuerMask, extensions, args string) {
	d.t.Helper()
	signer := "root.pem"
	if issuer+issuerMask != "" {
		signer = "respelt.pem"
		d.write("mask.cnf", strings.Replace(toolConfig, "utf8only", cmp.Or(issuerMask, "utf8only"), 1))
		d.runOnce(signer, "mask.cnf root.key", "openssl req -x509 -config mask.cnf -extensions ca -key root.key -subj",
			cmp.Or(issuer, oddRootName))
	}
	d.runOnce("request", name+".key", "openssl req -new -config openssl.cnf -key "+name+".key -subj", subject)
	d.write("extensions", extensions)
	if extensions != "v1" {
		args += " -extfile extensions"
	}
	d.runOnce(name+".pem", "request extensions root.key "+signer, "openssl x509 -req -in request -CA "+signer+" -CAkey root.key "+args)
}

// build returns the stem of the CA's files.
func (c oddChain) build(d toolDir) string {
	for name, algorithm := range map[string]string{"root.key": c.rootKey, "user.key": c.userKey} {
		if algorithm == "" {
			d.rsaKey(name)
		} else {
			d.run("openssl genpkey -out " + name + " -algorithm " + algorithm)
		}
	}
	d.issue("root", oddRootName, cmp.Or(c.rootIssuer, oddRootName), "", cmp.Or(c.root, usualRoot), c.rootArgs)
	d.issue("user", "/O=Lab/CN=Ann", c.issuer, c.issuerMask, cmp.Or(c.user, usualUser), c.userArgs)
	d.runOnce("hash", "root.pem", "openssl x509 -in root.pem -noout -subject_hash")
	hash, slot := strings.TrimSpace(d.read("hash")), ".0"
	if c.namesake {
		d.ecKey("old.key")
		d.certify("old", "old.key", "ca", "", oddRootName)
		d.write(hash+slot, d.read("old.pem"))
		slot = ".1"
	}
	d.runOnce(hash+slot, "root.pem", "openssl x509 -in root.pem "+c.rootFile)
	d.write(hash+".signing_policy", "access_id_CA X509 '"+oddRootName+"'\npos_rights globus CA:sign\ncond_subjects globus '\"/O=Lab/*\"'\n")
	d.write("index")
	d.write("ca.cnf", "[ca]\ndefault_ca=odd\n[odd]\ndatabase=index\ncertificate=root.pem\nprivate_key=root.key\n"+
		"default_md=default\ndefault_crl_days=9\n")
	d.runOnce(hash+".r0", "root.pem", "openssl ca -config ca.cnf -gencrl")
	return hash
}

func TestChainsThatOpenSSLAndGlobusAcceptAreAcceptedOrListed(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/trust.md")
	require.NoError(t, err)
	for name, c := range oddChains {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newToolDir(t)
			hash := c.build(d)
			d.run("openssl verify -no-CAfile -no-CAstore -CApath . -crl_check_all user.pem")
			if !c.notGlobus {
				d.run("grid-proxy-init -rfc -bits 1024 -verify -cert user.pem -key user.key -out proxy")
			}

			trust, err := gsi.LoadTrust(d.dir, gsi.TrustOptions{CRL: gsi.CRLRequire})
			require.NoError(t, err)
			chain, err := gsi.ParseChain([]byte(d.read("user.pem")))
			var id *gsi.Identity
			if err == nil {
				id, err = trust.Verify(chain, time.Now())
			}
			if c.listed != "" {
				require.Error(t, err)
				assert.Contains(t, string(manual), c.listed)
				return
			}
			require.NoError(t, err)

			d.run("openssl ca -config ca.cnf -revoke user.pem")
			d.run("openssl ca -config ca.cnf -gencrl -out " + hash + ".r0")
			_, err = trust.Verify(chain, time.Now())
			require.ErrorIs(t, err, gsi.ErrRevoked)
			require.ErrorIs(t, trust.CheckRevocation(id.Certificate), gsi.ErrRevoked)
		})
	}
}
