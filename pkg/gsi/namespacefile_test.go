package gsi

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	sampleSigningPolicy = `# The CA of L'Aquila
access_id_CA  X509    '/O=L'Aquila/CN=CA'
pos_rights    globus  CA:sign
cond_subjects globus  '"/O=Lab/*" "/O=Users' Café/CN=?nn"'  # two patterns

access_id_CA  X509    '/CN=Other CA'
pos_rights    globus  CA:sign
cond_subjects globus  '"/*"'
`
	sampleNamespaces = `#NAMESPACES-VERSION: 1.0
TO Issuer "/O=L'Aquila/CN=CA" \
  PERMIT Subject "/O=Lab/.*"
to issuer self permit subject "/O=Users' Café/CN=.nn"  # by the file's own CA

TO Issuer "/CN=Other CA" PERMIT Subject '.*'
`
)

var policyOwner = MustParseDN("/O=L'Aquila/CN=CA")

func policyPermits(rules namespace, subject string) bool {
	_, permitted := rules.permits(policyOwner, policyOwner, MustParseDN(subject))
	return permitted
}

func TestPolicyFilesHoweverTheyWereSaved(t *testing.T) {
	replacing := func(from, to string) func(string) string {
		return func(text string) string { return strings.ReplaceAll(text, from, to) }
	}
	for name, save := range map[string]func(string) string{
		"clean":           replacing("", ""),
		"CRLF":            replacing("\n", "\r\n"),
		"CR":              replacing("\n", "\r"),
		"tabs":            replacing("  ", "\t"),
		"no-break spaces": strings.NewReplacer("  ", "\u00a0", "TO ", "TO\u00a0").Replace,
		"stray spaces":    replacing("\n", " \t\n "),
		"blank lines":     replacing("\n", "\n\n"),
		"escaped UTF-8":   replacing("é", `\xC3\xA9`),
		"wrapped list":    replacing(`" "`, "\"\n\t\""),
		"no final break":  strings.TrimSpace,
		"byte-order mark": func(text string) string { return "\uFEFF" + text },
		"Latin-1 comment": func(text string) string { return "# Jos\xe9\n" + text },
		"UTF-16": func(text string) string {
			raw, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+text)))
			return string(raw)
		},
	} {
		for sample, parse := range map[string]func([]byte) (namespace, error){sampleSigningPolicy: parseSigningPolicy, sampleNamespaces: parseNamespaces} {
			rules, err := parse([]byte(save(sample)))
			require.NoError(t, err, name)
			assert.True(t, policyPermits(rules, "/O=Lab/CN=Ben"), name)
			assert.True(t, policyPermits(rules, "/O=Users' Café/CN=Ann"), name)
			assert.False(t, policyPermits(rules, "/O=Users' Café/CN=Ben"), name)
		}
	}
}

func TestPolicyFaultsGiveTheLine(t *testing.T) {
	const start = "access_id_CA X509 '/CN=CA'\npos_rights globus CA:sign\n"
	for text, want := range map[string]string{
		"# nothing\n":                 "no rules",
		start:                         "line 2: the file ends before cond_subjects",
		"\npos_rights globus CA:sign": `line 2: unexpected "pos_rights globus"`,
		"access_id_CA X509 'CA'":      "line 1: bad distinguished name",
		"access_id_CA X509 '/CN=CA\npos_rights globus 'CA:sign'": "line 1: the closing quote",
		strings.Replace(start, "sign", "all", 1):                 `line 2: unknown right "CA:all"`,
		start + `cond_subjects globus '"/O=Lab/*`:                "line 3: want a keyword",
		start + `cond_subjects globus '"/O=Lab/*" /O=X/*'`:       "line 3: want subjects in double quotes",
		start + `cond_subjects globus ''`:                        "line 3: want subjects in double quotes",
		start + `cond_banned_subjects globus '"/O=Lab/*"'`:       "line 3: unexpected",
	} {
		_, err := parseSigningPolicy([]byte(text))
		require.ErrorContains(t, err, want, text)
	}
	for text, want := range map[string]string{
		"": "no rules",
		sampleNamespaces + `TO Issuer SELF DENY Subject "/O=`: "line 7: want TO Issuer",
		`TO Issuer SELF ALLOW Subject ".*"`:                   "line 1: want TO Issuer",
		`TO Issuer "CA" PERMIT Subject ".*"`:                  "line 1: bad distinguished name",
		`TO Issuer SELF PERMIT Subject "/O=(Lab"`:             "not a valid pattern",
		`TO Issuer SELF PERMIT Subject "/O=Lab)|(.*"`:         "not a valid pattern",
	} {
		_, err := parseNamespaces([]byte(text))
		require.ErrorContains(t, err, want, text)
	}
}

func TestSubjectPatterns(t *testing.T) {
	for _, c := range []struct{ glob, regexp, inside, outside string }{
		{"/O=Lab/*", "/O=Lab/.*", "/O=LAB/CN=Ann", "/O=Lab2/CN=Ann"},
		{"/O=Lab/*", "/O=Lab/.*", "/O=Lab/CN=a\\x0Ab", "/C=X/O=Lab/CN=Ann"},
		{"/O=Lab/*", "/O=Lab/.*", `/O=Lab/CN=host\/a`, `/O=Lab\/CN=Ann`},
		{"/O=Lab/*", `\/O=Lab\/.*`, "/O=Lab/CN=Ann", `/O=Lab\/Other/CN=Ann`},
		{"/C=*/O=Lab/*", "/C=[A-Z]{2}/O=Lab/.*", "/C=IT/O=Lab/CN=Ann", `/C=IT\/O=Lab/CN=Ann`},
		{"/O=Lab/CN=Ann", "/O=Lab/CN=Ann|/CN=Ben", "/O=Lab/CN=Ann", "/O=Lab/CN=Ann/CN=1"},
		{"/O=A/S Lab/*", "/O=A/S Lab/.*", `/O=A\/S Lab/CN=Ann`, "/O=A/CN=Ann"},
		{"/O=A/S Ltd./*", "/O=A/S Ltd./.*", `/O=A\/S Ltd./CN=Ann`, "/O=A/CN=Ann"},
		{`/O=A\/S/*`, `/O=A\/S/.*`, `/O=A\/S/CN=Ann`, "/O=A/CN=Ann"},
		{`/CN=ldap\/*`, `/CN=ldap\\/.*`, `/CN=ldap\/a`, "/CN=ldap/CN=Ann"},
		{"/O=Lab/CN=host/*", "/O=Lab/CN=host/.*", `/O=Lab/CN=host\/se.example`, "/O=Lab/CN=Ann"},
		{"/O=R+D/*", `/O=R\+D/.*`, `/O=R\+D/CN=Ann`, "/O=RRD/CN=Ann"},
		{`/O=R\+D/*`, `/O=R\+D/.*`, `/O=R\+D/CN=Ann`, "/O=RD/CN=Ann"},
		{"/O=a.b (c)/*", `/O=a\.b \(c\)/.*`, "/O=a.b (c)/CN=Ann", "/O=axb (c)/CN=Ann"},
		{"/CN=CA [Run by X]", "/CN=CA [Run by X]", "/CN=CA [Run by X]", "/CN=CA [Run by Y]"},
		{"/CN=*/Email=*@lab", "/CN=.*/E=.*@lab", "/CN=Ann/emailAddress=a@lab", "/CN=Ann/emailAddress=a@lab2"},
		{`/O=Caf\xC3\xA9/*`, "/O=Café/.*", "/O=Café/CN=Ann", "/O=Cafe/CN=Ann"},
	} {
		for pattern, syntax := range map[string]patternSyntax{"g" + c.glob: globSyntax, "r" + c.regexp: regexpSyntax} {
			compiled, err := syntax.compile(pattern[1:])
			require.NoError(t, err, pattern)
			assert.True(t, compiled.matches(MustParseDN(c.inside)), "%s must match %s", pattern, c.inside)
			assert.False(t, compiled.matches(MustParseDN(c.outside)), "%s must not match %s", pattern, c.outside)
		}
	}
}

func TestDenyCannotBeEvadedByEscaping(t *testing.T) {
	rules, err := parseNamespaces([]byte(`TO Issuer SELF PERMIT Subject ".*"  TO Issuer SELF DENY Subject "/O=Lab/CN=ldap/.*"`))
	require.NoError(t, err)
	assert.True(t, policyPermits(rules, `/O=Lab/CN=ldap`))
	assert.False(t, policyPermits(rules, `/O=Lab/CN=ldap\/a`))
}
