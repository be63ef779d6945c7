package cli

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestQuery(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice := bed.User("Alice")
	optics := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Create("lasers", stubs.GroupPolicy{Description: "a <b> & c"})
	environ := alice.Env()
	query := func(args ...string) (output, notes string, err error) {
		var stdout, stderr bytes.Buffer
		a := &app{Env: Env{Environ: environ, Stdout: &stdout, Stderr: &stderr, Now: bed.Clock.Now}}
		defer a.close()
		root := a.rootCommand()
		root.SetArgs(append([]string{"query"}, args...))
		err = root.ExecuteContext(t.Context())
		return stdout.String(), stderr.String(), err
	}

	for want, args := range map[string][]string{
		"2\n":              {"count(//*[local-name()='Entry'])"},
		"optics\nlasers\n": {"//gs:GroupEntry[contains(gs:Member/gs:User, 'Alice')]/gs:Group/gs:Name/text()"},
		"true\n":           {"-n", "g=urn:gridshare:v1", "-n", "gs=urn:other", "//g:Name and not(//gs:Name)"},
		"owner\n":          {"--group", "optics", "gs:Member/gs:Role/text()"},
		"open\n":           {"--service", string(optics), "string(gs:GroupPolicy/gs:Admission)"},
		"100\n":            {"-s", "GroupManagerService", "number(//gs:MaxGroupsPerUser)"},
		`a\n\u202e` + "\n": {"'a\n\u202e'"},
		`<gs:Policy xmlns:gs="urn:gridshare:v1">
  <gs:Description>a &lt;b&gt; &amp; c</gs:Description>
  <gs:Admission>approval</gs:Admission>
  <gs:OnViolation>suspend</gs:OnViolation>
</gs:Policy>
`: {"(//gs:Policy)[2]"},
	} {
		output, _, err := query(args...)
		require.NoError(t, err, args)
		assert.Equal(t, want, output)
	}

	output, _, err := query()
	require.NoError(t, err)
	assert.Regexp(t, `(?s)^<gs:IndexProperties .*\n  <wsrf-sg:Entry.*</gs:IndexProperties>\n$`, output)

	output, _, err = query("--json", "(//gs:Name)[1] | (//gs:Name)[2]/text()")
	require.NoError(t, err)
	var items []queryItem
	require.NoError(t, json.Unmarshal([]byte(output), &items))
	assert.Equal(t, []queryItem{{"element", `<gs:Name xmlns:gs="urn:gridshare:v1">optics</gs:Name>`}, {"string", "lasers"}}, items)

	output, notes, err := query("--json", "//gs:Nothing")
	require.NoError(t, err)
	assert.Equal(t, "[]\n", output)
	assert.Contains(t, notes, "selects nothing")

	for says, args := range map[string][]string{
		"at character 3":          {"//["},
		"want PREFIX=URI":         {"-n", "glue", "/*"},
		"there is no service":     {"-s", "Nothing"},
		"want a group's name":     {"--group", ""},
		"none of the others can":  {"--group", "optics", "-s", "GroupManagerService"},
		"put quotes around a val": {"1", "+", "1"},
	} {
		output, _, err := query(args...)
		require.ErrorContains(t, err, says)
		assert.Empty(t, output)
	}
}
