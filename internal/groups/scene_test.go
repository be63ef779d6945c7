package groups_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const (
	minute = time.Minute
	hour   = time.Hour
	day    = 24 * hour
)

var (
	data    = resource.MustParse("gsiftp://se.example/data")
	run1    = resource.MustParse("gsiftp://se.example/data/run1")
	archive = resource.MustParse("gsiftp://se.example/data/archive")
	scratch = resource.MustParse("gsiftp://se.example/scratch")

	open     = stubs.GroupPolicy{Admission: stubs.AdmissionOpen}
	approval = stubs.GroupPolicy{Admission: stubs.AdmissionApproval}
)

func span(d time.Duration) stubs.Duration { return stubs.Duration(d) }

// scene is a container in which Alice has made the group optics. Nobody else has joined it.
type scene struct {
	*testbed.Bed
	t                        *testing.T
	start                    time.Time
	alice, bob, carol, admin actor
}

type option = func(*container.Config)

func newScene(t *testing.T, policy stubs.GroupPolicy, options ...option) *scene {
	t.Helper()
	administer := func(c *container.Config) {
		c.MetaPolicy.Administrators = append(c.MetaPolicy.Administrators, toypki.UserDN("Admin"))
	}
	s := &scene{Bed: testbed.New(t, append(options, administer)...), t: t}
	s.start = s.Clock.Now()
	s.alice = actor{User: s.User("Alice"), t: t}
	s.alice.group = s.alice.Create("optics", policy)
	s.bob, s.carol, s.admin = s.actor("Bob"), s.actor("Carol"), s.actor("Admin")
	return s
}

// sharing is an open group in which Alice shares data and Bob is a member.
func sharing(t *testing.T, options ...option) *scene {
	t.Helper()
	s := newScene(t, open, options...)
	s.alice.lend(data)
	s.ok(s.bob.join())
	return s
}

// actor enrols a user. For a name that is taken, that is the same user with a new certificate.
func (s *scene) actor(name string) actor { return actor{s.User(name), s.t, s.alice.group} }

// limited returns the same user, calling with a limited proxy.
func (s *scene) limited(a actor) actor {
	return actor{s.As(s.CA.Proxy(a.Credential, toypki.Limited())), a.t, a.group}
}

func (s *scene) revoke(a actor) { s.ok(s.CA.Revoke(a.Certificate)) }

// after returns a time counted from the start of the scene.
func (s *scene) after(d time.Duration) time.Time { return s.start.Add(d) }

func (s *scene) advanceTo(d time.Duration) { s.Clock.Advance(s.after(d).Sub(s.Clock.Now())) }

func (s *scene) ok(err error) {
	s.t.Helper()
	require.NoError(s.t, err)
}

func (s *scene) refused(err error, code refusal.Code, saying ...string) {
	s.t.Helper()
	fault := testbed.Refused(s.t, err, code)
	for _, words := range saying {
		assert.Contains(s.t, fault.Description, words)
	}
}

// reconfigure restarts the container with some keys of its meta policy changed.
func (s *scene) reconfigure(toml string) {
	s.t.Helper()
	metaPolicy(s.t, toml)(&s.Config)
	s.Restart()
}

func metaPolicy(t *testing.T, toml string) option {
	return func(c *container.Config) {
		file := filepath.Join(t.TempDir(), "gridshare.toml")
		require.NoError(t, os.WriteFile(file, []byte("[meta_policy]\n"+toml), 0o600))
		require.NoError(t, c.ReadFile(file))
	}
}

// sweptOrNot runs a test twice, since no decision may depend on the chores. sweep does them in one of the runs.
func sweptOrNot(t *testing.T, test func(t *testing.T, sweep func(*scene))) {
	t.Parallel()
	for name, sweep := range map[string]func(*scene){"swept": func(s *scene) { s.DoChores() }, "unswept": func(*scene) {}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, sweep)
		})
	}
}

// site is a site model of one site. Its accounts data, archive and scratch each reach the resource of that name.
type site struct {
	t    testing.TB
	file string
}

func newSite(t testing.TB, accounts map[string]string) site {
	s := site{t, filepath.Join(t.TempDir(), "sites.toml")}
	text := "[[site]]\nname = 'SE'\ngrid_mapfile = 'grid-mapfile'\n" +
		"permissions = { data = ['data'], archive = ['archive'], scratch = ['scratch'] }\n"
	for name, what := range map[string]resource.URL{"data": data, "archive": archive, "scratch": scratch} {
		text += fmt.Sprintf("[[resource]]\nurl = '%s'\nneeds = ['SE/%s']\n", what, name)
	}
	s.write("sites.toml", text)
	s.mapUsers(accounts)
	return s
}

func (s site) install(c *container.Config) { c.Sites = s.file }

// mapUsers replaces the grid-mapfile, given each user's accounts with commas between them.
func (s site) mapUsers(accounts map[string]string) {
	var text strings.Builder
	text.WriteString("# An empty file would count as broken.\n")
	for name, list := range accounts {
		fmt.Fprintf(&text, "\"%s\" %s\n", toypki.UserDN(name), list)
	}
	s.write("grid-mapfile", text.String())
}

func (s site) write(name, text string) {
	require.NoError(s.t, os.WriteFile(filepath.Join(filepath.Dir(s.file), name), []byte(text), 0o600))
}

// seed writes straight to the store, where calls would take too long.
func (s *scene) seed(fn func(*store.Tx) error) { s.ok(s.DB().Update(s.t.Context(), fn)) }

// storedKeys counts the delegations of a user that the database holds.
func (s *scene) storedKeys(a actor) (count int) {
	for _, row := range s.Dump()["delegations"] {
		if strings.Contains(row, "owner="+a.DN.String()+" ") {
			count++
		}
	}
	return count
}

var repeatsColumn = regexp.MustCompile(` repeats=(\d+)`)

// countEvents counts the rows of the audit log, and the repeated refusals that share one.
func countEvents(tables store.Dump) (count int) {
	for _, row := range tables["events"] {
		repeats, _ := strconv.Atoi(repeatsColumn.FindStringSubmatch(row)[1])
		count += 1 + repeats
	}
	return count
}
