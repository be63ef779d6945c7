package groups_test

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// TestThePoliciesPage runs each section of docs/policies.md on a container of its own.
//
// A block that starts with "# NAME" is a file. In a console block, "USER$ gridshare ..." is a command and "# 2h later" moves
// the clock. Any other line is in the command's output, with "..." for any text; "gridshare: " marks a failure.
func TestThePoliciesPage(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("../../docs/policies.md")
	require.NoError(t, err)
	sections := strings.Split(string(text), "\n## ")[1:]
	require.NotEmpty(t, sections)
	for _, section := range sections {
		title, _, _ := strings.Cut(section, "\n")
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			runSection(t, section)
		})
	}

	for field := range reflect.TypeFor[container.MetaPolicy]().Fields() {
		assert.Contains(t, string(text), "\n"+field.Tag.Get("toml")+" = ", "each key has an example")
	}
	for field := range reflect.TypeFor[stubs.GroupPolicy]().Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		assert.Contains(t, string(text), "\n"+key+" = ", "each key has an example")
	}
}

var (
	codeBlock   = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")
	fileHeading = regexp.MustCompile(`^# ([\w.-]+)\n`)
	commandLine = regexp.MustCompile(`(?m)^(?:(\w+)\$ gridshare (.*)|# (\w+) later)\n`)
	shellWord   = regexp.MustCompile(`'[^']*'|\S+`)
)

// reader is someone who follows one section.
type reader struct {
	t       *testing.T
	bed     *testbed.Bed
	dir     string
	environ map[string][]string
}

func runSection(t *testing.T, section string) {
	r := &reader{t: t, dir: t.TempDir(), environ: map[string][]string{}}
	var session string
	for _, block := range codeBlock.FindAllStringSubmatch(section, -1) {
		if name := fileHeading.FindStringSubmatch(block[2]); block[1] == "console" {
			session += block[2]
		} else {
			require.NotNil(t, name, "every block is a session or a file")
			require.NoError(t, os.WriteFile(filepath.Join(r.dir, name[1]), []byte(block[2]), 0o600))
		}
	}
	r.bed = testbed.New(t, func(c *container.Config) {
		if strings.Contains(section, "# sites.toml\n") {
			c.Sites = filepath.Join(r.dir, "sites.toml")
		}
		if strings.Contains(section, "# gridshare.toml\n") {
			require.NoError(t, c.ReadFile(filepath.Join(r.dir, "gridshare.toml")))
		}
	})

	steps, outputs := commandLine.FindAllStringSubmatch(session, -1), commandLine.Split(session, -1)[1:]
	require.NotEmpty(t, steps)
	for i, step := range steps {
		if user, arguments, wait := step[1], step[2], step[3]; wait == "" {
			r.run(user, arguments, outputs[i])
		} else {
			d, err := duration.Parse(wait)
			require.NoError(t, err)
			r.bed.Clock.Advance(d)
			r.bed.DoChores()
		}
	}
}

func (r *reader) run(user, arguments, shown string) {
	var args []string
	for _, word := range shellWord.FindAllString(arguments, -1) {
		args = append(args, r.expand(word))
	}
	var output bytes.Buffer
	status := cli.Run(r.t.Context(), cli.Env{
		Args: args, Environ: r.login(user), Stdout: &output, Stderr: &output, Now: r.bed.Clock.Now, NewKey: toypki.CheapKey,
	})
	require.Equal(r.t, strings.HasPrefix(shown, "gridshare: "), status != 0, "%s$ gridshare %s\n%s", user, arguments, &output)
	for line := range strings.Lines(shown) {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(line)), `\.\.\.`, `.*`)
		assert.Regexp(r.t, "(?m)^"+pattern+"$", output.String(), "%s$ gridshare %s", user, arguments)
	}
}

func (r *reader) expand(word string) string {
	switch {
	case strings.HasPrefix(word, "'"):
		return strings.Trim(word, "'")
	case strings.HasSuffix(word, ".toml") || strings.HasSuffix(word, ".pem"):
		return filepath.Join(r.dir, word)
	}
	return os.Expand(word, func(name string) string {
		if name == "DATA" {
			return "gsiftp://se.example.org/data"
		}
		return dnOf(strings.ToLower(name)).String()
	})
}

func dnOf(user string) gsi.DN {
	switch user {
	case "robot":
		return gsi.MustParseDN("/DC=org/DC=example/OU=Robots/CN=Robot: Optics")
	case "portal":
		return gsi.MustParseDN("/DC=org/DC=example/OU=Services/CN=portal.example.org")
	}
	return toypki.UserDN(strings.ToUpper(user[:1]) + user[1:])
}

func (r *reader) login(user string) []string {
	if r.environ[user] == nil {
		files, err := r.bed.CA.WriteUser(r.t.TempDir(), r.bed.CA.Issue(dnOf(user)))
		require.NoError(r.t, err)
		r.environ[user] = append(files.Env(), "GRIDSHARE_SERVER="+r.bed.URL)
	}
	return r.environ[user]
}
