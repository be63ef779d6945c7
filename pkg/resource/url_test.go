package resource_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/resource"
)

// spellings gives, for each canonical form, other ways to write it. Databases
// hold the canonical forms, so none of them may ever change.
var spellings = map[string][]string{
	"gsiftp://se.example/data": {
		"GSIFTP://SE.Example/data", "gsiftp://se.example./data", "gsiftp://se.example:2811/data/",
		"gsiftp://se.example:02811//data//", "gsiftp://se.example:/%64ata", " gsiftp://se.example/data\r\n",
	},
	"gsiftp://se.example:443/Data":        {"gsiftp://se.example.:0443/Data"},
	"https://se.example/":                 {"https://se.example", "davs://se.example:443//"},
	"http://se.example/a/b":               {"dav://se.example:80/a//b"},
	"root://se.example//":                 {"root://se.example", "xroot://se.example:1094/"},
	"root://se.example//store/run=1":      {"root://se.example/store/run%3d1", "xroot://se.example:1094///store/run=1/"},
	"root://se.example//café b":           {"root://se.example/caf%C3%A9%20b"},
	"root://h//%20a %20b%20/%E2%80%AE%3F": {"root://h/ a  b /\u202e%3f"},
	"roots://se.example//store":           {"xroots://se.example:1094/store"},
	"https://se.example/caf%C3%A9%20b":    {"https://se.example/café b", "https://se.example/caf%c3%a9%20b"},
	"https://se.example/a+b@c/~d":         {"https://se.example/a%2Bb%40c/%7Ed"},
	"https://se.example/100%25/%3F%23":    {"https://se.example/100%25/%3f%23"},
	"https://se.example/.../.a/a../;":     {"https://se.example/%2e%2e%2e/.a/a../%3B"},
	"https://se.example/%2541":            {"https://se.example/%25%34%31"},
	"https://[2001:db8::1]/a":             {"https://[2001:DB8:0:0::0001]:443/a"},
	"https://192.0.2.1:8443/a":            {"https://[::ffff:192.0.2.1]:8443/a"},
	"srm://se.example:8446/pnfs":          {"SRM://se.example:8446/pnfs/"},
	"srm://se.example:8443/pnfs/a%20b+c": {
		"srm://se.example:8443/srm/managerv2?SFN=/pnfs/a%20b+c", "srm://se.example:8443/srm/managerv1?SFN=//pnfs/a b+c/",
		"srm://se.example:8443//srm/v2/server?SFN=pnfs/a%20b+c", "srm://se.example:8443?SFN=/pnfs/a%20b+c",
	},
	"srm://h/srm/managerv2%3FSFN=/p": {"srm://h/srm/managerv2%3fSFN=/p"},
	"roots://h//p": {
		"roots://ann.lee@h//p", "xroots://ann@h:1094//p?", "roots://h//p?xrd.wantprot=gsi,unix&&oss.asize=12&svcClass=t0",
		"roots://h//p?xrd.appname=/../../q",
	},
	"https://xn--bcher-kva.example/%22x": {`https://XN--bcher-kva.example/"x`},
}

var refusals = map[string][]string{
	"no scheme":    {"", "/data", "se.example/data", "se.example:2811", "://h/p", "1x://h/p", "https:/h/p", "h/p?u=https://h"},
	"no host":      {"file:///etc/passwd", "https://", "https://:443/p"},
	"has the host": {"https://./", "https://a..b/", "https://h../", "https://a b/", "https://bücher.example/", "https://\u212a/", "https://%68/", `https://a\b/`, "https://::1/", "https://[::1/", "https://[192.0.2.1]/", "https://[fe80::1%25eth0]/"},
	"bad port":     {"https://h:0/", "https://h:65536/", "https://h:+443/", "https://h:https/"},
	"user info":    {"https://alice@h/", "https://good.example:443@evil.example/", "gsiftp://alice@h/", "root://a:b@h//", "root://@h//", "root://a@b@h//", "root://good.example?@h//"},
	"query": {"https://h/p?", "https://h?x", "root://h//p?authz=x", "root://h//p?eos.lfn=/q", "root://h//p.zip?xrdcl.unzip=q", "root://h//p?xrd.gsiusrpxy=/q", "root://h//p?tried=a%26eos.lfn=/q", "root://h//p?tried=a?b", "root://h//p?SFN=/q",
		"https://h/srm/managerv2?SFN=/p", "srm://h/srm/managerv2?SFN=", "srm://h/srm/managerv2?sfn=/p", "srm://h/p?SFN=/q", "srm://h/?SFN=/p&SFN=/q", "srm://h/?SFN=/p?SFN=/q", "srm://h/?SFN=/p%3FSFN%3D/q", "srm://h/?xSFN=/q&SFN=/p"},
	"fragment":          {"https://h/p#", "https://h#x", "srm://h/?SFN=/p#q", "root://h//p#q?tried=a"},
	"control character": {"https://h/a\nb", "https://h\x00/", "https://h/a%00", "https://h/%0d%0a", "https://h/%7F", "https://h/%C2%9B"},
	"dot segment":       {"srm://h/srm/managerv2?SFN=/p/../q", "srm://h/?SFN=/p/%2e%2e", "root://h//p/..?tried=a", "https://h/a/..", "https://h/./a", "https://h/%2e%2E/a", "https://h/.%2e", "https://h/%252e%252e", "https://h/..;x/a", "https://h/..%3B", "https://h/%25%32%2565"},
	"encoded slash":     {"https://h/a%2Fb", "https://h/..%2f", "https://h/a%252Fb", "https://h/%25zz%252f"},
	"backslash":         {`https://h/a\b`, "https://h/a%5cb", "https://h/a%255Cb"},
	"broken escape":     {"https://h/100%", "https://h/%zz", "https://h/%u002e"},
	"not UTF-8":         {"https://h/%c0%ae%c0%ae", "https://h/caf\xe9"},
}

func TestSpellingsNameOneResource(t *testing.T) {
	for canonical, others := range spellings {
		want := resource.MustParse(canonical)
		assert.Equal(t, canonical, want.String())
		for _, text := range others {
			got, err := resource.Parse(text)
			require.NoError(t, err, text)
			assert.Equal(t, want, got, text)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for cause, texts := range refusals {
		for _, text := range texts {
			u, err := resource.Parse(text)
			require.ErrorContains(t, err, cause, "%q", text)
			assert.True(t, u.IsZero())
		}
	}
	assert.Panics(t, func() { resource.MustParse("/data") })
}

func TestErrorsKeepSecrets(t *testing.T) {
	for _, text := range []string{"https://alice:secret@h/", "https://alice:secret/x@h/", "https://h/p?token=secret", "alice:secret@h",
		"root://alice:secret@h//p", "root://alice:a@secret/x@h//p", "root://alice:secret:1/x@h//p", "root://alice:secret?a=b@h//p",
		"root://alice:1/a?secret@h//p", "root://h//p?authz=secret", "root://h//p?secret", "https://secret@h/", "srm://h/?SFN=/p&token=secret",
	} {
		_, err := resource.Parse(text)
		require.Error(t, err)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestARefusalNamesTheNearestURL(t *testing.T) {
	for text, near := range map[string]string{
		"gsiftp://ann:pw@h/p":               "gsiftp://h/p",
		"davs://h/p/./q?x=y#z":              "https://h/p/q",
		"root://h//p.zip?xrdcl.unzip=q":     "root://h//p.zip",
		"srm://h:8446/other?a=b&SFN=/p&c=d": "srm://h:8446/p",
		"root://h//p/../q":                  "",
		"srm://h/srm/managerv2?SFN=":        "",
	} {
		_, err := resource.Parse(text)
		require.Error(t, err)
		_, named, _ := strings.Cut(err.Error(), "perhaps you mean ")
		assert.Equal(t, near, named, text)
	}
}

func TestCoversOtherSpellings(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"srm://h/p", "srm://h:8443/p/f"}:       true,
		{"srm://h:8443/p", "srm://h/p"}:         true,
		{"srm://h/p", "srm://h:8446/p"}:         false,
		{"srm://h/p", "srm://h:8443/q"}:         false,
		{"root://h//p", "roots://h//p/f"}:       true,
		{"root://h:1095//p", "roots://h//p"}:    false,
		{"roots://h//p", "root://h//p"}:         false,
		{"https://h/p", "https://h:8443/p"}:     false,
		{"http://h:8443/p", "https://h:8443/p"}: false,
	} {
		assert.Equal(t, want, resource.MustParse(pair[0]).Covers(resource.MustParse(pair[1])), pair)
	}
}

func TestLimits(t *testing.T) {
	const server = "https://h/"
	room := 1024 - len(server)
	for _, text := range []string{strings.Repeat("a", room), strings.Repeat("%61", room), strings.Repeat("a/", 64)} {
		_, err := resource.Parse(server + text)
		require.NoError(t, err)
	}
	for text, cause := range map[string]string{
		strings.Repeat("a", room+1): "1025 bytes long, and the limit is 1024",
		strings.Repeat("é", 200):    "1210 bytes long",
		strings.Repeat("/", 5000):   "5010 bytes long",
		strings.Repeat("a/", 65):    "65 segments deep, and the limit is 64",
	} {
		_, err := resource.Parse(server + text)
		require.ErrorContains(t, err, cause)
	}
}

func TestCovers(t *testing.T) {
	data := resource.MustParse("https://se.example/data")
	for text, want := range map[string]bool{
		"https://se.example/data":         true,
		"davs://SE.example:443//data/a/b": true,
		"https://se.example/":             false,
		"https://se.example/database":     false,
		"https://se.example/data%20":      false,
		"https://se.example/data;x":       false,
		"https://se.example/Data":         false,
		"https://se.example/x/data":       false,
		"https://se.example:8443/data":    false,
		"https://se.example.evil/data":    false,
		"http://se.example:443/data":      false,
	} {
		assert.Equal(t, want, data.Covers(resource.MustParse(text)), text)
	}
}

func TestZeroNamesNothing(t *testing.T) {
	var none resource.URL
	root := resource.MustParse("https://h")
	assert.False(t, none.Covers(none))
	assert.False(t, none.Covers(root))
	assert.False(t, root.Covers(none))
	assert.Empty(t, none.Ancestors())
	assert.Empty(t, none.String())
}

func TestParts(t *testing.T) {
	u := resource.MustParse("davs://SE.example/a%20b//c+d/")
	assert.Equal(t, "https", u.Scheme())
	assert.Equal(t, []string{"a b", "c+d"}, u.Segments())
	for text, want := range map[string]string{
		"davs://h": "h:443", "gsiftp://h": "h:2811", "root://[::1]": "[::1]:1094", "https://h:1": "h:1", "srm://h": "h",
	} {
		assert.Equal(t, want, resource.MustParse(text).HostPort())
	}
}

func TestText(t *testing.T) {
	var urls []resource.URL
	require.NoError(t, json.Unmarshal([]byte(`["davs://H/p/", ""]`), &urls))
	out, err := json.Marshal(urls)
	require.NoError(t, err)
	assert.JSONEq(t, `["https://h/p", ""]`, string(out))
	require.ErrorContains(t, json.Unmarshal([]byte(`["p"]`), &urls), "no scheme")
}

func ExampleURL_Ancestors() {
	for _, u := range resource.MustParse("xroot://SE.example:1094/store/run1/").Ancestors() {
		fmt.Println(u)
	}
	// Output:
	// root://se.example//store/run1
	// root://se.example//store
	// root://se.example//
}

func FuzzParse(f *testing.F) {
	for _, table := range []map[string][]string{spellings, refusals} {
		for _, texts := range table {
			for _, text := range texts {
				f.Add(text, text+"/x")
				f.Add(text, text+"x")
			}
		}
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		u, err := resource.Parse(first)
		if err != nil {
			return
		}
		require.NotRegexp(t, `[\p{Cc}\p{Zl}\p{Zp}]|\p{Zs}(\p{Zs}|$)`, u.String())
		if !strings.HasPrefix(u.Scheme(), "root") {
			require.Regexp(t, `^[!-~]+$`, u.String())
		}
		for _, ancestor := range u.Ancestors() {
			require.Equal(t, ancestor, resource.MustParse(ancestor.String()))
			require.True(t, ancestor.Covers(u))
		}

		// An independent parser finds the same place, with nothing to resolve.
		standard, err := url.Parse(u.String())
		require.NoError(t, err)
		require.Equal(t, "/"+strings.Join(u.Segments(), "/"), path.Clean(standard.Path))
		require.True(t, strings.HasPrefix(u.HostPort(), standard.Host))

		// Covers, Ancestors and the stored prefix are one relation.
		other, err := resource.Parse(second)
		if err != nil {
			return
		}
		byPrefix := u == other || strings.HasPrefix(other.String(), strings.TrimRight(u.String(), "/")+"/")
		if slices.Contains(u.Ancestors(), resource.MustParse(other.Scheme()+"://"+other.HostPort())) {
			require.Equal(t, byPrefix, u.Covers(other))
		} else if u.Covers(other) {
			require.Contains(t, other.Spellings()[1].Ancestors(), u)
		}
		require.Equal(t, byPrefix, slices.Contains(other.Ancestors(), u))
	})
}
