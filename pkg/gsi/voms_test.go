package gsi_test

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAttributeCertificateChecks(t *testing.T) {
	w := newVOMSWorld(t)
	w.hosts = []string{"share.example.org"}
	listed := vomsSignerDN + "\n" + w.ca.Subject.String()
	w.writeLSC("optics/nested", listed)
	w.writeLSC(".", listed)
	signerDN := gsi.MustParseDN(vomsSignerDN)
	strangers, err := toypki.New(t.TempDir(), toypki.Options{Now: w.now, Subject: w.ca.Subject})
	require.NoError(t, err)
	rivals, err := toypki.New(w.ca.Dir, toypki.Options{Now: w.now})
	require.NoError(t, err)

	extension := func(list ...pkix.Extension) func(*acDraft) { return func(d *acDraft) { d.extensions = list } }
	authority := func(text string) func(*acDraft) { return func(d *acDraft) { d.authority = text } }
	fqans := func(list ...string) func(*acDraft) { return func(d *acDraft) { d.fqans = list } }
	signer := func(cred *gsi.Credential) func(*acDraft) { return func(d *acDraft) { d.signer = *cred } }
	for name, c := range map[string]struct {
		edit  func(*acDraft)
		kind  error // nil: accepted
		cause string
	}{
		"plain":       {edit: func(*acDraft) {}},
		"ends now":    {edit: func(d *acDraft) { d.notAfter = w.now }},
		"just ended":  {func(d *acDraft) { d.notAfter = w.now.Add(-time.Second) }, gsi.ErrExpired, "expired at 2030-01-02 03:04:04 UTC"},
		"within skew": {edit: func(d *acDraft) { d.notBefore = w.now.Add(5 * time.Minute) }},
		"beyond skew": {func(d *acDraft) { d.notBefore = w.now.Add(5*time.Minute + time.Second) }, gsi.ErrNotYetValid, "check the clocks"},

		"holder by issuer":        {edit: func(d *acDraft) { d.holder = w.alice.Chain[0].RawIssuer }},
		"respelt holder's issuer": {edit: func(d *acDraft) { d.holder = respelt(w.ca.Subject).DER() }},
		"other serial":            {func(d *acDraft) { d.serial = new(big.Int).Neg(d.serial) }, gsi.ErrUntrusted, "another certificate"},
		"other name":              {func(d *acDraft) { d.holder = toypki.UserDN("Bob").DER() }, gsi.ErrUntrusted, "another certificate"},
		"other CA's":              {func(d *acDraft) { d.holder = rivals.Subject.DER() }, gsi.ErrUntrusted, "another certificate"},

		"SHA-512": {edit: func(d *acDraft) { d.algorithm[6], d.hash = 13, crypto.SHA512 }},
		"ECDSA": {edit: func(d *acDraft) {
			d.signer, d.algorithm = *w.ca.Issue(signerDN, toypki.WithKey(toypki.ECKey())), asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}
		}},
		"SHA-1":     {func(d *acDraft) { d.algorithm[6], d.hash = 5, crypto.SHA1 }, gsi.ErrWeakSignature, "SHA-1"},
		"wrong key": {func(d *acDraft) { d.signer.Key = toypki.Key() }, gsi.ErrBadSignature, "forged"},

		"no signer":               {func(d *acDraft) { d.signer.Chain = nil }, gsi.ErrUntrusted, "lack their signer's certificate"},
		"unreadable signer":       {func(d *acDraft) { d.signer.Chain = []*x509.Certificate{{Raw: derSequence()}} }, gsi.ErrUntrusted, "malformed"},
		"signer with its root":    {edit: func(d *acDraft) { d.signer.Chain = slices.Concat(d.signer.Chain, w.ca.Credential.Chain) }},
		"expired signer":          {signer(w.ca.Issue(signerDN, toypki.Expired())), gsi.ErrExpired, "their VOMS server"},
		"signer's proxy":          {signer(w.ca.Proxy(w.signer)), gsi.ErrUntrusted, "not by a host"},
		"look-alike CA":           {signer(strangers.Issue(signerDN)), gsi.ErrBadSignature, "their VOMS server"},
		"same name from other CA": {signer(rivals.Issue(signerDN)), gsi.ErrUntrusted, "is not listed"},
		"respelt issuer":          {edit: func(d *acDraft) { d.issuer = respelt(signerDN).DER() }},
		"signer with a respelt CA": {edit: func(d *acDraft) {
			defer signingRespelt(w.ca)()
			d.signer.Chain = w.ca.Issue(signerDN, toypki.WithKey(d.signer.Key)).Chain[:1]
		}},
		"namesake of the signer":   {signer(w.ca.Issue(respelt(signerDN))), gsi.ErrUntrusted, "is not listed"},
		"issuer is not the signer": {func(d *acDraft) { d.issuer = d.holder }, gsi.ErrUntrusted, "another issuer"},

		"other VO's FQAN":   {fqans("/optics", "/acoustics"), gsi.ErrUntrusted, `"/acoustics" is outside the VO`},
		"longer VO's FQAN":  {fqans("/optics.eu"), gsi.ErrUntrusted, "outside the VO"},
		"no FQAN":           {fqans(), gsi.ErrUntrusted, "malformed VO name or FQANs"},
		"escape in an FQAN": {fqans("/optics/\x1b[2J"), gsi.ErrUntrusted, "malformed VO name or FQANs"},

		"no port":           {edit: authority("optics://voms.example.org")},
		"no VO":             {authority("://voms.example.org:1"), gsi.ErrUntrusted, "not a valid VO or host name"},
		"VO is a dot":       {authority(".://voms.example.org:1"), gsi.ErrUntrusted, "not a valid VO or host name"},
		"VO is a path":      {authority("optics/nested://voms.example.org:1"), gsi.ErrUntrusted, "not a valid VO or host name"},
		"host climbs":       {authority("optics://../voms.example.org:1"), gsi.ErrUntrusted, "not a valid VO or host name"},
		"host has a \\":     {authority(`optics://nested\voms.example.org:1`), gsi.ErrUntrusted, "not a valid VO or host name"},
		"longest host name": {authority("optics://" + strings.Repeat("a", 250)), gsi.ErrUntrusted, "not known here"},
		"overlong host":     {authority("optics://" + strings.Repeat("a", 251)), gsi.ErrUntrusted, "not a valid VO or host name"},

		"unknown extension":    {edit: extension(pkix.Extension{Id: vomsOID(99)})},
		"critical extension":   {extension(pkix.Extension{Id: vomsOID(99), Critical: true}), gsi.ErrUntrusted, "unknown critical extension"},
		"second signer list":   {extension(pkix.Extension{Id: vomsOID(10), Value: derSequence(derSequence(w.alice.Chain[0].Raw))}), gsi.ErrUntrusted, "repeated"},
		"targets us":           {edit: extension(acTargets(true, vomsTarget("se.example.org"), vomsTarget("Share.Example.org")))},
		"targets us, RFC form": {edit: extension(acTargets(true, rfcTarget("share.example.org")))},
		"targets another":      {extension(acTargets(true, vomsTarget("se.example.org"))), gsi.ErrUntrusted, `only for the hosts "se.example.org"`},
		"non-critical targets": {extension(acTargets(false, vomsTarget("se.example.org"))), gsi.ErrUntrusted, "only for the hosts"},
		"no targets":           {extension(acTargets(true)), gsi.ErrUntrusted, "only for the hosts"},
		"second target list":   {extension(acTargets(true), acTargets(true, rfcTarget("share.example.org"))), gsi.ErrUntrusted, "repeated"},
	} {
		t.Run(name, func(t *testing.T) {
			draft := w.draft()
			c.edit(&draft)
			proxy := w.proxy(draft)
			for range 2 { // the second time, from what is remembered
				got, err := w.verify(proxy)
				require.ErrorIs(t, err, c.kind)
				if c.kind == nil {
					assert.Equal(t, []gsi.Attributes{{VO: "optics", FQANs: []gsi.FQAN{"/optics/lasers"}, NotAfter: draft.notAfter}}, got)
				} else {
					require.ErrorContains(t, err, c.cause)
					assert.Empty(t, got)
				}
			}
		})
	}
}

func TestAttributesFollowChangesAtOnce(t *testing.T) {
	for cause, change := range map[string]func(w *vomsWorld) error{
		"they expired":               func(w *vomsWorld) error { w.now = w.now.Add(2 * time.Hour); return nil },
		"revoked":                    func(w *vomsWorld) error { return w.ca.Revoke(w.signer) },
		"not known":                  func(w *vomsWorld) error { return os.Remove(w.writeLSC("optics", "")) },
		"is not listed":              func(w *vomsWorld) error { w.writeLSC("optics", "/CN=other\n"+w.ca.Subject.String()); return nil },
		"(X509_VOMS_DIR) is not set": func(w *vomsWorld) error { w.t.Chdir(w.dir); w.dir = ""; return nil },
	} {
		t.Run(cause, func(t *testing.T) {
			w := newVOMSWorld(t)
			proxy := w.proxy(w.draft())
			_, err := w.verify(proxy)
			require.NoError(t, err)
			require.NoError(t, change(w))
			got, err := w.verify(proxy)
			require.ErrorContains(t, err, cause)
			assert.Empty(t, got)
		})
	}
}

func TestChainWithoutAttributes(t *testing.T) {
	w := newVOMSWorld(t)
	id, err := w.ca.Trust.Verify(w.ca.Proxy(w.alice).Chain, w.now)
	require.NoError(t, err)
	var got []gsi.Attributes
	assert.Zero(t, testing.AllocsPerRun(10, func() { got, err = w.ca.Trust.VerifyAttributes(id, "", w.now) }))
	require.NoError(t, err)
	assert.Nil(t, got)
	_, carried := gsi.AttributesEnd(id.Chain)
	assert.False(t, carried)
}

func TestAttributesNearestTheLeafReplaceOthers(t *testing.T) {
	w := newVOMSWorld(t)
	older, newer := w.proxy(w.draft()), w.draft()
	newer.fqans, newer.notAfter = []string{"/optics/lenses"}, w.now.Add(3*time.Hour)
	proxy := w.ca.Proxy(older, withVOMSExtension(w.extension(newer)))
	got, err := w.verify(proxy)
	require.NoError(t, err)
	assert.Equal(t, []gsi.Attributes{{VO: "optics", FQANs: []gsi.FQAN{"/optics/lenses"}, NotAfter: newer.notAfter}}, got)
	end, _ := gsi.AttributesEnd(proxy.Chain)
	assert.Equal(t, newer.notAfter, end)

	got, err = w.verify(w.ca.Proxy(older, withVOMSExtension([]byte("junk"))))
	require.ErrorContains(t, err, "not a list of attribute certificates")
	assert.Empty(t, got, "bad ones do not bring back those above")
}

func TestOnlySoManyBadSignersAreLookedAt(t *testing.T) {
	w := newVOMSWorld(t)
	good, bad := w.draft(), w.draft()
	bad.signer = *toypki.Forged(w.signer)

	got, err := w.verify(w.proxy(bad, good))
	require.ErrorContains(t, err, "their VOMS server is not acceptable")
	assert.Len(t, got, 1)
	got, err = w.verify(w.proxy(bad, bad, good))
	require.ErrorContains(t, err, "after those of 2 unacceptable servers")
	assert.Empty(t, got)
}

func TestEachVOStandsAlone(t *testing.T) {
	w := newVOMSWorld(t)
	foreign := w.draft()
	foreign.authority, foreign.fqans, foreign.notAfter = "acoustics://voms.example.org:15001", []string{"/acoustics/Role=NULL"}, w.now.Add(time.Minute)
	foreign.extensions = []pkix.Extension{acTargets(true, vomsTarget("se.example.org"))}
	proxy := w.proxy(w.draft(), foreign)

	got, err := w.verify(proxy)
	require.ErrorContains(t, err, `VOMS attributes of VO "acoustics": that VO or its server is not known here`)
	assert.Equal(t, []gsi.Attributes{{VO: "optics", FQANs: []gsi.FQAN{"/optics/lasers"}, NotAfter: w.now.Add(time.Hour)}}, got)
	end, _ := gsi.AttributesEnd(proxy.Chain)
	assert.Equal(t, foreign.notAfter, end)

	claims, err := gsi.UnverifiedClaims(proxy.Chain)
	require.NoError(t, err)
	require.Len(t, claims, 2)
	assert.Equal(t, gsi.UnverifiedClaim{VO: "acoustics", FQANs: []string{"/acoustics/Role=NULL"}, Targeted: true}, claims[1])
}

func TestAttributesEndWithTheirSigner(t *testing.T) {
	w := newVOMSWorld(t)
	w.signer = w.ca.Issue(gsi.MustParseDN(vomsSignerDN), toypki.Lifetime(time.Minute))
	got, err := w.verify(w.proxy(w.draft()))
	require.NoError(t, err)
	assert.Equal(t, w.now.Add(time.Minute), got[0].NotAfter)
}

func TestAttributeCertificateLimit(t *testing.T) {
	w := newVOMSWorld(t)
	drafts := slices.Repeat([]acDraft{w.draft()}, 9)
	got, err := w.verify(w.proxy(drafts[:8]...))
	require.NoError(t, err)
	assert.Len(t, got, 8)
	got, err = w.verify(w.proxy(drafts...))
	require.ErrorIs(t, err, gsi.ErrChainTooLong)
	assert.Empty(t, got)
}

// FuzzVOMSExtension checks that no edit earns other attributes than were signed, or puts a control character on a terminal.
func FuzzVOMSExtension(f *testing.F) {
	w := newVOMSWorld(f)
	targeted := w.draft()
	targeted.fqans, targeted.extensions = []string{"/optics/secret"}, []pkix.Extension{acTargets(true, vomsTarget("a"), rfcTarget("b"))}
	f.Add(w.extension(w.draft()))
	f.Add(w.extension(targeted, w.draft()))
	f.Add(w.extension())
	id, err := w.ca.Trust.Verify(w.alice.Chain, w.now)
	require.NoError(f, err)

	f.Fuzz(func(t *testing.T, value []byte) {
		id := *id
		id.Chain = []*x509.Certificate{{Extensions: []pkix.Extension{{Id: vomsOID(5), Value: value}}}}
		verified, err := w.ca.Trust.VerifyAttributes(&id, w.dir, w.now)
		for _, got := range verified {
			assert.Equal(t, gsi.Attributes{VO: "optics", FQANs: []gsi.FQAN{"/optics/lasers"}, NotAfter: w.now.Add(time.Hour)}, got)
		}
		if err != nil {
			assert.Regexp(t, `^[ -~\n]+$`, err.Error())
		}
		claims, _ := gsi.UnverifiedClaims(id.Chain)
		assert.GreaterOrEqual(t, len(claims), len(verified))
		for _, claim := range claims {
			assert.Regexp(t, `^[ -~]*$`, strings.Join(claim.FQANs, "")+claim.VO)
		}
	})
}

func BenchmarkVerifyAttributes(b *testing.B) {
	w := newVOMSWorld(b)
	id, err := w.ca.Trust.Verify(w.proxy(w.draft()).Chain, w.now)
	require.NoError(b, err)
	for b.Loop() {
		if _, err := w.ca.Trust.VerifyAttributes(id, w.dir, w.now); err != nil {
			b.Fatal(err)
		}
	}
}
