package gsi_test

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// dnSpellings maps what String returns to other ways of writing the same DN.
// Databases hold the keys, so none of them may ever change.
var dnSpellings = map[string][]string{
	"/DC=org/O=Lab/CN=Ann Lee": {
		"  /dc=org/o=Lab/commonName=Ann Lee\r\n", "/DC=org/ O=Lab/2.5.4.3=Ann Lee", "subject=/DC=org/O=Lab/CN=Ann Lee",
		"CN=Ann Lee,O=Lab,DC=org", "cn=Ann Lee, o=Lab, dc=org", `CN="Ann Lee";O=Lab;DC=org`, "CN = Ann Lee , O = Lab , DC = org",
		"OID.2.5.4.3=Ann Lee,O=#13034C6162,DC=org", "subject=DC = org, O = Lab, CN = Ann Lee",
	},
	`/CN=Jos\xC3\xA9`: {
		"/CN=José", `/CN=Jos\xc3\xa9`, `/CN=Jos\xE9`, `/CN=\x00J\x00o\x00s\x00\xE9`,
		`/CN=\x00\x00\x00J\x00\x00\x00o\x00\x00\x00s\x00\x00\x00\xE9`, "CN=José", `CN=Jos\C3\A9`,
	},
	"/CN=Ann/emailAddress=ann@lab.example": {
		"/CN=Ann/E=ann@lab.example", "/CN=Ann/Email=ann@lab.example", "EMAILADDRESS=ann@lab.example,CN=Ann",
		"1.2.840.113549.1.9.1=#160f616e6e406c61622e6578616d706c65,CN=Ann",
	},
	"/UID=ann":                        {"/USERID=ann", "uid=ann"},
	"/O=Lab/CN=Ann+UID=ann":           {"/O=Lab/UID=ann+CN=Ann", "UID=ann+CN=Ann,O=Lab", "CN=Ann + UID=ann, O=Lab"},
	"/OU=b/OU=a/CN=123":               {"CN=123,OU=a,OU=b"},
	`/O=Lab/CN=host\/se.example`:      {"/O=Lab/CN=host/se.example", "CN=host/se.example,O=Lab"},
	`/O=http:\/\/lab\//CN=Ann`:        {"/O=http://lab//CN=Ann"},
	`/O=Lab\/CN=Ann`:                  {"O=Lab/CN=Ann", `/O=Lab\x2FCN=Ann`},
	`/CN=C\+\+ Fan`:                   {"/CN=C++ Fan", "CN=C++ Fan", `CN=C\+\+ Fan`},
	`/CN=a\+b=c`:                      {"/CN=a+b=c"},
	`/CN=Ann\+UID=ann`:                {`CN=Ann\+UID=ann`, `CN="Ann+UID=ann"`},
	"/C=US/O=Lab, Inc./CN=Ann":        {`CN=Ann,O=Lab\, Inc.,C=US`, `CN=Ann,O="Lab, Inc.",C=US`, "CN=Ann,O=Lab, Inc.,C=US"},
	`/CN=Ann "Nan" O'Lee`:             {`CN=Ann \"Nan\" O'Lee`},
	`/O=LAB\x5Cann\x5C/CN=\x5Cx41`:    {`CN=\\x41,O=LAB\\ann\\`},
	`/CN=LAB\x5Cann`:                  {`/CN=LAB\ann`},
	`/O= Lab /CN=Ann\x20`:             {`CN=Ann\ ,O=\ Lab\ `, `CN="Ann ",O=" Lab "`},
	`/CN=a\x0Ab\x1B\x7F`:              {"/CN=a\nb\x1b\x7f"},
	"/CN=":                            {"CN="},
	"/CN=#1 Fan":                      {`CN=\#1 Fan`},
	"/CN=#0C0141":                     {`CN=\#0C0141`},
	`/CN=\x23020105`:                  {`CN=\#020105`},
	"/CN=#020105":                     {"CN=#020105"},
	"/x500UniqueIdentifier=#030200AB": {"2.5.4.45=#030200ab"},
	"/2.25.329800735698586629295641978511506172918=x": {"2.25.329800735698586629295641978511506172918=#0C0178"},
	"/CN=Ann/C=US": {"C=US,CN=Ann"},
}

func TestEverySpellingFindsTheSameDN(t *testing.T) {
	for canonical, others := range dnSpellings {
		for _, text := range append(others, canonical) {
			dn, err := gsi.ParseDN(text)
			require.NoError(t, err)
			assert.Equal(t, canonical, dn.String(), text)
			requireDNRoundTrips(t, dn)
		}
	}
}

func requireDNRoundTrips(t require.TestingT, dn gsi.DN) {
	require.Regexp(t, `^/[ -~]*[!-~]$`, dn.String())
	require.Less(t, len(dn.String()), 2000)
	fromText, err := gsi.ParseDN(dn.String())
	require.NoError(t, err)
	require.Equal(t, dn, fromText)
	fromDER, err := gsi.DNFromDER(dn.DER())
	require.NoError(t, err)
	require.Equal(t, dn, fromDER)
}

func TestParseDNSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		" ":                     "it is empty",
		"/":                     "it is empty",
		"Ann Lee":               "write it like",
		"/Ann":                  "write it like",
		"//CN=Ann":              "write it like",
		"/O=Lab/NC=Ann":         `unknown attribute "NC"`,
		"CN=Ann,OO=Lab":         `unknown attribute "OO"`,
		"/9.9=x":                `unknown attribute "9.9"`,
		`/CN=Ann\x00.evil`:      "NUL",
		`/CN=Ann\x00.lab`:       "NUL",
		`CN=Ann\00`:             "NUL",
		`CN=Jos\E9`:             "not valid Unicode",
		`CN="Ann`:               "closing quote",
		`CN="Ann" Lee`:          "closing quote",
		`CN=LAB\user`:           "backslash",
		"C=US, O=Lab, CN=Ann":   "tools differ on which way this form runs",
		"/CN=\x1b[2J\n/wrong=1": `"/CN=\x1b[2J\n/wrong=1"`,
	} {
		_, err := gsi.ParseDN(text)
		require.ErrorContains(t, err, want, text)
	}
	assert.Panics(t, func() { gsi.MustParseDN("Ann") })
}

func TestDNLengthIsBounded(t *testing.T) {
	longest := "/CN=" + strings.Repeat("a", 1995)
	requireDNRoundTrips(t, gsi.MustParseDN(longest))
	for _, text := range []string{longest + "a", "/CN=" + strings.Repeat("é", 250), strings.Repeat("/CN=a", 1e5)} {
		_, err := gsi.ParseDN(text)
		require.ErrorContains(t, err, "longer than 1999 bytes")
		assert.Less(t, len(err.Error()), 500)
	}
	for _, length := range []int{1996, 1e5} {
		_, err := gsi.DNFromDER(encodeCN(t, asn1.TagUTF8String, strings.Repeat("a", length)))
		require.ErrorContains(t, err, "longer than 1999 bytes")
	}
}

func encodeCN(t *testing.T, tag int, contents string) []byte {
	t.Helper()
	der, err := asn1.Marshal(pkix.RDNSequence{{{Type: []int{2, 5, 4, 3}, Value: asn1.RawValue{Tag: tag, Bytes: []byte(contents)}}}})
	require.NoError(t, err)
	return der
}

func TestEveryStringTypeGivesTheSameDN(t *testing.T) {
	const videotex, graphic, visible, universal = 21, 25, 26, 28
	for want, encodings := range map[string]map[int]string{
		"/CN=42": {
			asn1.TagUTF8String: "42", asn1.TagPrintableString: "42", asn1.TagIA5String: "42", asn1.TagNumericString: "42",
			asn1.TagT61String: "42", asn1.TagGeneralString: "42", videotex: "42", graphic: "42", visible: "42",
			asn1.TagBMPString: "\x004\x002", universal: "\x00\x00\x004\x00\x00\x002",
		},
		"/CN=é":       {asn1.TagUTF8String: "é", asn1.TagT61String: "\xE9", asn1.TagBMPString: "\x00\xE9", universal: "\x00\x00\x00\xE9"},
		"/CN=Ã©":      {asn1.TagT61String: "\xC3\xA9"},
		"/CN=李":       {asn1.TagUTF8String: "李", asn1.TagBMPString: "\x67\x4E", universal: "\x00\x00\x67\x4E"},
		"/CN=#040134": {asn1.TagOctetString: "4"},
	} {
		for tag, contents := range encodings {
			dn, err := gsi.DNFromDER(encodeCN(t, tag, contents))
			require.NoError(t, err)
			assert.Equal(t, gsi.MustParseDN(want), dn, "tag %d", tag)
		}
	}
}

func TestDNFromDERRefusesMalformedNames(t *testing.T) {
	good := encodeCN(t, asn1.TagUTF8String, "Ann")
	for name, der := range map[string][]byte{
		"nothing":        nil,
		"empty name":     {0x30, 0},
		"empty RDN":      {0x30, 2, 0x31, 0},
		"no value":       {0x30, 7, 0x31, 5, 0x30, 3, 6, 1, 1},
		"two values":     {0x30, 11, 0x31, 9, 0x30, 7, 6, 1, 1, 12, 0, 12, 0},
		"padded OID":     {0x30, 10, 0x31, 8, 0x30, 6, 6, 2, 0x80, 1, 12, 0},
		"cut short":      good[:len(good)-1],
		"trailing bytes": append(good, 0),
		"NUL":            encodeCN(t, asn1.TagIA5String, "Ann\x00.evil"),
		"bad UTF-8":      encodeCN(t, asn1.TagUTF8String, "Jos\xE9"),
		"odd BMPString":  encodeCN(t, asn1.TagBMPString, "\x00A\x00"),
		"surrogate":      encodeCN(t, asn1.TagBMPString, "\xD8\x34"),
	} {
		_, err := gsi.DNFromDER(der)
		assert.ErrorContains(t, err, "bad distinguished name", name)
	}
}

func TestDNFromDERAllocatesOnlyItsResult(t *testing.T) {
	der := gsi.MustParseDN("/DC=ch/DC=cern/OU=Organic Units/OU=Users/CN=jose/CN=123456/CN=José García").DER()
	assert.LessOrEqual(t, testing.AllocsPerRun(10, func() { _, _ = gsi.DNFromDER(der) }), 1.0)
}

// Values are built from the very pieces that the syntax uses. If the encoded name survives the trip
// through text, no two names can share a text.
func TestDifferentDNsNeverCollide(t *testing.T) {
	pieces := rapid.SampledFrom([]string{"/", "+", `\`, "CN=", "x41", "#", "0500", " ", ",", `"`, "é", "\n", "a"})
	attribute := rapid.Custom(func(t *rapid.T) pkix.AttributeTypeAndValue {
		oid := rapid.SampledFrom([]asn1.ObjectIdentifier{{2, 5, 4, 3}, {2, 5, 4, 10}, {1, 2, 3}}).Draw(t, "type")
		value := asn1.RawValue{
			Tag:   rapid.SampledFrom([]int{asn1.TagUTF8String, asn1.TagUTF8String, asn1.TagOctetString}).Draw(t, "tag"),
			Bytes: []byte(strings.Join(rapid.SliceOfN(pieces, 0, 4).Draw(t, "value"), "")),
		}
		return pkix.AttributeTypeAndValue{Type: oid, Value: value}
	})
	rapid.Check(t, func(t *rapid.T) {
		var name pkix.RDNSequence
		for _, rdn := range rapid.SliceOfN(rapid.SliceOfN(attribute, 1, 3), 1, 4).Draw(t, "name") {
			name = append(name, rdn)
		}
		der, err := asn1.Marshal(name)
		require.NoError(t, err)
		dn, err := gsi.DNFromDER(der)
		require.NoError(t, err)
		requireDNRoundTrips(t, dn)
		require.Equal(t, der, dn.DER())
	})
}

func TestOnlyEqualFoldIgnoresCase(t *testing.T) {
	ann := gsi.MustParseDN("/O=Lab/CN=Anné")
	assert.NotEqual(t, ann, gsi.MustParseDN("/O=LAB/CN=anné"))
	assert.True(t, ann.EqualFold(gsi.MustParseDN("/O=LAB/CN=anné")))
	assert.False(t, ann.EqualFold(gsi.MustParseDN("/O=Lab/CN=AnnÉ")))
	assert.False(t, gsi.MustParseDN("/CN=k").EqualFold(gsi.MustParseDN("/CN=\u212A")), "the Kelvin sign")
}

func TestCommonName(t *testing.T) {
	for text, want := range map[string]string{
		`/CN=jose/CN=123/CN=Jos\xC3\xA9/E=j@lab.example`: "José",
		`/CN=host\/se.example`:                           "host/se.example",
		"/CN=a\x1b[2J\u202Eb":                            "a\uFFFD[2J\uFFFDb",
		"/O=Lab":                                         "",
	} {
		assert.Equal(t, want, gsi.MustParseDN(text).CommonName())
	}
}

func TestDNAsTextAndTheZeroDN(t *testing.T) {
	var got []gsi.DN
	require.NoError(t, json.Unmarshal([]byte(`["CN=José,O=Lab", ""]`), &got))
	text, err := json.Marshal(got)
	require.NoError(t, err)
	assert.JSONEq(t, `["/O=Lab/CN=Jos\\xC3\\xA9", ""]`, string(text))

	assert.False(t, got[0].IsZero())
	assert.True(t, got[1].IsZero())
	assert.Nil(t, got[1].DER())
	assert.Empty(t, got[1].CommonName())
	require.ErrorContains(t, json.Unmarshal([]byte(`["Ann"]`), &got), "bad distinguished name")
}

func FuzzParseDN(f *testing.F) {
	for canonical, others := range dnSpellings {
		for _, text := range append(others, canonical) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if dn, err := gsi.ParseDN(text); err == nil {
			requireDNRoundTrips(t, dn)
		}
	})
}

func FuzzDNFromDER(f *testing.F) {
	for canonical := range dnSpellings {
		f.Add(gsi.MustParseDN(canonical).DER())
	}
	f.Fuzz(func(t *testing.T, der []byte) {
		if dn, err := gsi.DNFromDER(der); err == nil {
			requireDNRoundTrips(t, dn)
		}
	})
}
