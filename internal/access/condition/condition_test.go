package condition

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

func robot() Facts {
	return Facts{
		User:     gsi.MustParseDN("/DC=org/OU=Robots/CN=José"),
		Issuer:   gsi.MustParseDN("/DC=org/CN=Example CA"),
		FQANs:    []string{"/atlas/Role=NULL/Capability=NULL", "/atlas/it/Role=production/Capability=NULL", "/cms"},
		Resource: resource.MustParse("https://se.example/data/run1.root"),
		Now:      time.Date(2030, time.July, 1, 9, 30, 0, 0, time.FixedZone("", -7*3600)),
	}
}

// verdicts says whether each condition holds for robot.
var verdicts = map[string]bool{
	`dn.is("CN=José,OU=Robots,DC=org")`:            true,
	`dn.is(r"/DC=org/OU=Robots/CN=Jos\xC3\xA9")`:   true,
	`dn.is("/DC=org/OU=robots/CN=José")`:           false,
	`dn.is("/DC=org/OU=Robots")`:                   false,
	`dn.under("OU=Robots,DC=org")`:                 true,
	`dn.under(dn)`:                                 true,
	`dn.under("/DC=org/OU=Robot")`:                 false,
	`dn.under("/OU=Robots")`:                       false,
	`["/O=a", "DC=org"].exists(d, dn.under(d))`:    true,
	`dn.matches("/OU=(Robots|Services)/")`:         true,
	`["^/O=", "Bob$"].exists(p, dn.matches(p))`:    false,
	`issuer == "/DC=org/CN=Example CA"`:            true,
	`issuer in ["/DC=org/CN=Other CA"]`:            false,
	`issuer.is("CN=Example CA,DC=org")`:            true,
	`resource.under("davs://SE.example:443/data")`: true,
	`resource.under("https://se.example/dat")`:     false,
	`resource.is("https://se.example/data")`:       false,
	`resource.endsWith(".root")`:                   true,

	`"/atlas" in fqans && "/atlas/Role=NULL" in fqans`:                      true,
	`"/atlas/Role=NULL/Capability=NULL" in fqans`:                           true,
	`"/cms/Role=NULL/Capability=NULL" in fqans`:                             true,
	`fqans.exists(f, f == "/atlas/it/Role=production")`:                     true,
	`fqans.exists(f, f.matches("^/atlas(/[a-z]+)*/Role=production$"))`:      true,
	`["/atlas/it", "/atlas/Role=production"].exists(f, f in fqans)`:         false,
	`vos.all(v, fqans.exists(f, f.startsWith("/" + v + "/")))`:              true,
	`fqans.filter(f, f.contains("prod")).map(f, f + "!").size() == 2`:       true,
	`vos == ["atlas", "cms"]`:                                               true,
	`now.getHours() == 16 && now.getHours("Europe/Rome") == 18`:             true,
	`now.getHours("-07:00") == 9 && now.getDayOfWeek("UTC") in [1, 2]`:      true,
	`now + duration("24h") < timestamp("2030-07-02T00:00:00Z")`:             false,
	`string(now).matches("^2030-")`:                                         true,
	"// robots only\r\n\tdn.under('/DC=org/OU=Robots')\r\n && 'cms' in vos": true,
}

// mistakes gives the error that Compile has for each source.
var mistakes = map[string]string{
	`dn`:                   "line 1, column 1: a condition must be true or false, and this is a string",
	`dyn(true)`:            "must be true or false",
	"true &&\n  dn = 'x'":  "line 2, column 6: Syntax error",
	`true && user == "x"`:  "line 1, column 9: undeclared reference to 'user'; the variables are dn,",
	`now > 3`:              "line 1, column 5: found no matching overload",
	`1 in [1, "a"]`:        "line 1, column 10: expected type 'int'",
	"dn == '\x1b[2J'":      "line 1, column 8: U+001B is not printable",
	"true ||\n'\xff' > ''": "line 2, column 2: U+FFFD is not printable",
	`int("x") > 0`:         "conversion error",

	`dn.is("Bob")`:                           "line 1, column 7: ",
	`issuer.under("https://se.example/")`:    "line 1, column 14: ",
	`resource.under("/data")`:                "line 1, column 16: resource URL has no scheme",
	`resource.under("https://h/a/../b")`:     "dot segment",
	`["/O=a", "Bob"].exists(d, dn.is(d))`:    "line 1, column 10: ",
	`fqans.exists(dn, dn.under("/O=a"))`:     "line 1, column 18: under() applies to dn, issuer or resource",
	`dn != "CN=Bob,O=Lab"`:                   `line 1, column 7: dn is never spelt this way: write dn.is("CN=Bob,O=Lab")`,
	`"davs://h/p" == resource`:               `write resource.is("davs://h/p")`,
	`!(dn in ["/O=Lab/CN=Bob", "/CN=José"])`: `line 1, column 27: dn is never spelt`,

	`dn.matches("(\x1b")`:          "line 1, column 12: error parsing regexp: missing closing )",
	`matches(dn, "[")`:             "line 1, column 13: error parsing regexp",
	`dn.matches(issuer)`:           "line 1, column 12: the pattern must be written out in quotes",
	`vos.all(v, dn.matches(v))`:    "the pattern must be written out",
	`[dn].all(v, dn.matches(v))`:   "the pattern must be written out",
	`now.getHours("Rome") > 1`:     `line 1, column 14: unknown time zone "Rome"`,
	`now.getHours("Local") > 1`:    "unknown time zone",
	`now.getHours("+25:00") > 1`:   "unknown time zone",
	`now.getHours(vos[0]) > 1`:     "the time zone must be written out",
	`now < timestamp("tomorrow")`:  "line 1, column 17: invalid timestamp",
	`now - now < duration("soon")`: "line 1, column 22: invalid duration",

	`[1].map(x, {x: x}).size() > 0`: "line 1, column 12: a condition has no maps",
	`[1].map(x, [x, x]).size() > 0`: "a list holds only",
	`[dyn(vos)].size() > 0`:         "a list holds only",
}

func holds(t *testing.T, source string, facts Facts) (bool, error) {
	t.Helper()
	c, err := Compile(Resource, source)
	require.NoError(t, err)
	return c.Holds(facts)
}

func TestVerdicts(t *testing.T) {
	for source, want := range verdicts {
		t.Run(source, func(t *testing.T) {
			t.Parallel()
			got, err := holds(t, source, robot())
			require.NoError(t, err)
			assert.Equal(t, want, got)
		})
	}
}

func TestMistakesAreCaughtWhenSet(t *testing.T) {
	for source, want := range mistakes {
		t.Run(source, func(t *testing.T) {
			c, err := Compile(Resource, source)
			require.ErrorContains(t, err, want)
			assert.NotRegexp(t, `\p{Cc}`, err.Error())

			for _, broken := range []Condition{c, Restore(Resource, source)} {
				ok, err := broken.Holds(robot())
				require.ErrorContains(t, err, want)
				assert.False(t, ok)
			}
		})
	}
}

func TestUnderComparesWholeRDNs(t *testing.T) {
	for user, want := range map[string]bool{
		`/O=Lab/OU=Robots/CN=A`:       true,
		`/O=Lab/OU=Robots2/CN=A`:      false,
		`/O=Lab/OU=Robots\/CN=A`:      false,
		`/O=Lab/OU=Robots+CN=Anybody`: false,
		`/O=Lab\/OU=Robots/CN=A`:      false,
		`/O=Lab`:                      false,
	} {
		got, err := holds(t, `dn.under("/O=Lab/OU=Robots")`, Facts{User: gsi.MustParseDN(user)})
		require.NoError(t, err)
		assert.Equal(t, want, got, user)
	}
}

func TestNoConditionAlwaysHolds(t *testing.T) {
	blank, err := Compile(Resource, " \n")
	require.NoError(t, err)
	assert.Equal(t, Condition{}, blank)
	ok, err := blank.Holds(Facts{})
	require.NoError(t, err)
	assert.True(t, ok)
}

func TestIdentityHasNoResource(t *testing.T) {
	for _, source := range []string{`resource != dn`, `vos.all(resource, .resource != dn)`, `[resource].all(resource, true)`} {
		_, err := Compile(Resource, source)
		require.NoError(t, err)
		_, err = Compile(Identity, source)
		require.ErrorContains(t, err, "there is no resource when joining", source)
	}
}

func TestAnErrorRefuses(t *testing.T) {
	for _, source := range []string{
		`fqans[0] != "/atlas"`, `!dn.is("/O=" + "a")`, `!issuer.is("/O=a")`, `!resource.under("https://h")`, `now.getHours() < 24`,
	} {
		ok, err := holds(t, source, Facts{})
		require.ErrorContains(t, err, "cannot be evaluated", source)
		assert.False(t, ok)
	}
	ok, err := holds(t, `!dn.is(vos[0])`, robot())
	require.ErrorContains(t, err, "atlas")
	assert.False(t, ok)
}

func TestLimitsWhenSet(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("(", depth) + "true" + strings.Repeat(")", depth) }
	for _, c := range []struct{ within, over, cause string }{
		{"true" + strings.Repeat(" ", maxLength-4), "true" + strings.Repeat(" ", maxLength-3), "4097 bytes long, and the limit is 4096"},
		{nested(maxNesting - 1), nested(maxNesting + 1), "nested more than 32 deep"},
		{strings.Repeat(`dn.is("/O=Lab/CN=Bob") || `, 150) + "false", "1" + strings.Repeat(" + 1", 100) + " > 0", "nested"},
		{`fqans.all(a, fqans.all(b, a == b))`, `fqans.all(a, fqans.all(b, fqans.all(c, a == c)))`, "the limit is 200000"},
		{`dn.matches("a{999}")`, `dn.matches("a{1000}")`, "the limit is 1000 characters"},
		{`dn.matches("a{600}")`, `dn.matches("a{600}") || issuer.matches("a{600}")`, "patterns are too large"},
		{`dn.matches(r"\pL+")`, `dn.matches(r"\pL{100}")`, "patterns are too large"},
		{`fqans.all(f, f.matches(".{9}"))`, `fqans.all(f, f.matches(".{900}"))`, "could cost"},
		{`fqans.all(a, now.getHours("UTC") > 0)`, `fqans.all(a, vos.all(b, now.getHours("UTC") > 0))`, "could cost"},
		{`fqans.all(a, dn.is("/C=IT"))`, `fqans.all(a, dn.is("` + strings.Repeat("/C=IT", 300) + `"))`, "could cost"},
		{`[` + strings.Repeat(`"/O=Lab/CN=Bob", `, 200) + `].exists(d, dn.is(d))`, `[dn]` + strings.Repeat(`.map(x, x + x)`, 14) + ` == []`, "could cost"},
		{`fqans.all(a, dn.is(issuer))`, `fqans.all(a, vos.all(b, dn.is(issuer)))`, "could cost"},
	} {
		_, err := Compile(Identity, c.within)
		require.NoError(t, err, c.within)
		_, err = Compile(Identity, c.over)
		require.ErrorContains(t, err, c.cause, c.over)
	}
}

func TestCostLimitWhenEvaluated(t *testing.T) {
	many := robot()
	many.FQANs = slices.Repeat([]string{"/atlas"}, 1000)
	for _, source := range []string{
		`fqans.all(a, fqans.all(b, a != ""))`,
		`fqans.all(f, !f.matches("x{150}"))`,
		`fqans.all(f, dn.under("/DC=org"))`,
		`fqans.all(f, now.getHours("+01:00") < 24)`,
	} {
		ok, err := holds(t, source, robot())
		require.NoError(t, err)
		assert.True(t, ok)
		ok, err = holds(t, source+" || true", many)
		require.ErrorContains(t, err, "cost limit exceeded", source)
		assert.False(t, ok)
	}
}

func TestRestoreCompilesLazilyIntoABoundedCache(t *testing.T) {
	programs().Purge()
	for i := range maxPrograms + 1 {
		c := Restore(Identity, fmt.Sprintf("%d >= 0", i))
		require.False(t, programs().Contains(c))
		ok, err := c.Holds(Facts{})
		require.NoError(t, err)
		require.True(t, ok)
		require.True(t, programs().Contains(c))
	}
	assert.Equal(t, maxPrograms, programs().Len())
}

func TestTOML(t *testing.T) {
	var policy struct {
		Join   OnIdentity
		Borrow OnResource
		Any    Condition
	}
	const text = "Join = '\"cms\" in vos'\nBorrow = 'resource != dn'\nAny = 'resource != issuer'\n"
	require.NoError(t, toml.Unmarshal([]byte(text), &policy))
	out, err := toml.Marshal(policy)
	require.NoError(t, err)
	assert.Equal(t, text, string(out))

	require.ErrorContains(t, toml.Unmarshal([]byte("Join = 'resource != dn'"), &policy), "there is no resource")
	assert.Equal(t, Restore(Identity, `"cms" in vos`), policy.Join.Condition)
}

func FuzzCompile(f *testing.F) {
	for source := range verdicts {
		f.Add(source)
	}
	for source := range mistakes {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		c, compileErr := Compile(Resource, source)
		ok, err := c.Holds(robot())
		if compileErr != nil {
			require.Error(t, err)
		}
		if err != nil {
			require.False(t, ok)
			require.NotRegexp(t, `\p{Cc}`, err.Error())
		}
	})
}
