package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/textfile/tomlfile"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func addAwkwardTexts(f *testing.F) {
	for _, seed := range []string{
		"", "plain", "José 光学", "\x1b[2J", "a\tb\nc\rd", "\u009b31m", "\u202egnp.exe", "\x7f\x00", "\xff\xfe", "\ufffd", "\U000e0041",
		`it's "quoted" \ here`, `back\slash`, "%s %!d", "<&>",
	} {
		f.Add(seed)
	}
}

func requireHarmless(t *testing.T, output string) {
	require.True(t, utf8.ValidString(output), "%q", output)
	require.False(t, strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }), "%q", output)
}

func FuzzOutput(f *testing.F) {
	addAwkwardTexts(f)
	f.Fuzz(func(t *testing.T, foreign string) {
		var stdout, stderr bytes.Buffer
		a := &app{Env: Env{Now: time.Now, Stdout: &stdout, Stderr: &stderr}}
		require.NoError(t, a.result(nil, func(t *text) {
			t.line("%s", foreign)
			t.row(foreign, "x")
		}))
		requireHarmless(t, stdout.String())
		require.Equal(t, 2, strings.Count(stdout.String(), "\n"))

		a.complain(errors.New(foreign))
		requireHarmless(t, stderr.String())
		require.NotRegexp(t, `\n\S`, stderr.String(), "a later line could pass for a message of its own")

		encoded, err := encodeJSON(foreign)
		require.NoError(t, err)
		requireHarmless(t, encoded)
		var decoded string
		require.NoError(t, json.Unmarshal([]byte(encoded), &decoded))
		require.Equal(t, string([]rune(foreign)), decoded)
	})
}

func TestPrintedDNsPasteBack(t *testing.T) {
	for _, name := range []string{`CN=José\, Jr.,O=光学`, `CN=a\\b+UID=7,O=Lab/CN=Ann`, `CN=two  spaces\ ,O=\1B[2J`} {
		dn := gsi.MustParseDN(name)
		var stdout bytes.Buffer
		require.NoError(t, (&app{Env: Env{Now: time.Now, Stdout: &stdout}}).result(nil, func(t *text) { t.row(dn) }))
		assert.Equal(t, dn, gsi.MustParseDN(strings.TrimSpace(stdout.String())))
	}
}

func FuzzPolicyRoundTrip(f *testing.F) {
	addAwkwardTexts(f)
	path := filepath.Join(f.TempDir(), "policy.toml")
	f.Fuzz(func(t *testing.T, foreign string) {
		foreign = strings.ToValidUTF8(foreign, "") // as all text from XML is
		policy := stubs.GroupPolicy{
			Description: foreign, Admission: stubs.AdmissionInvite, MinShares: 1, RequireProxy: true, OnViolation: stubs.SanctionRemove,
			GracePeriod: stubs.Duration(time.Hour), MaxMembers: 2, MembershipLifetime: stubs.Duration(36 * time.Hour),
			MaxLoanLifetime: stubs.Duration(90 * time.Second), Unlisted: true, MayJoin: "a", MayShare: "b", MayBorrow: stubs.Condition(foreign),
		}
		printed := strings.Join(policyFileOf(policy).settings(true), "\n")
		requireHarmless(t, printed)
		require.NoError(t, os.WriteFile(path, []byte(printed), 0o600))
		var read policyFile
		require.NoError(t, tomlfile.Read(path, &read))
		require.Equal(t, policy, read.policy())
	})
}

// A field that the file lacked would be reset by every change of policy.
func TestPolicyFileHasEveryField(t *testing.T) {
	var want, got []string
	for field := range reflect.TypeFor[stubs.GroupPolicy]().Fields() {
		want = append(want, strings.TrimSuffix(field.Tag.Get("json"), ",omitzero"))
	}
	for _, setting := range new(policyFile).settings(true) {
		got = append(got, strings.Fields(setting)[0])
	}
	assert.ElementsMatch(t, want, got)
}

func TestParseTime(t *testing.T) {
	now := time.Date(2030, 1, 15, 12, 0, 0, 0, time.FixedZone("", -5*60*60))
	for _, test := range []struct{ text, future, past string }{
		{"2030-01-31", "2030-02-01T04:59:59Z", "2030-01-31T05:00:00Z"},
		{"2030-01-31T18:00:00+01:00", "2030-01-31T17:00:00Z", "2030-01-31T17:00:00Z"},
		{stamp(now), "2030-01-15T17:00:00Z", "2030-01-15T17:00:00Z"},
		{" 2d ", "2030-01-17T17:00:00Z", "2030-01-13T17:00:00Z"},
		{"12:00", "2030-01-16T05:00:00Z", "2030-01-15T05:00:00Z"},
	} {
		for towards, want := range map[direction]string{future: test.future, past: test.past} {
			got, err := parseTime(test.text, now, towards)
			require.NoError(t, err, test.text)
			assert.Equal(t, want, got.UTC().Format(time.RFC3339), test.text)
		}
	}
	for _, text := range []string{"", "01/02/2030", "2030-02-30", "2030-01-31T18:00:00", "0001-01-01T00:00:00Z", "-2d", "30"} {
		_, err := parseTime(text, now, future)
		require.ErrorContains(t, err, "want a date", text)
	}
}
