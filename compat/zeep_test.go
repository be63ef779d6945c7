//go:build compat

package compat

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// A scene tells testdata/strict.py what there is to read.
type scene struct {
	Server, Storage string
	Users           map[string]sceneUser
	Pushed          []string // notifications, as they were sent
}

type sceneUser struct {
	Proxy     string
	PullPoint stubs.URI
}

func TestReleasedClientsReadTodaysReplies(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		s := newGrid(t).newSite(t)
		if _, err := s.alice.Run(t, "/usr/bin/python3", "-c", "import zeep, cryptography"); err != nil {
			testenv.Missing(t, "python3-zeep or python3-cryptography is not installed")
		}
		s.serve(release)
		saved := s.saveWSDL(release)
		s.commands = today
		s.enterStates(today)
		require.NoError(t, s.zeep(saved, "read", "call"))

		s.commands = release
		for user := range s.users() {
			s.must(user+" policy", user+" whoami", user+" loans --limit 0", user+" audit --limit 0")
			groups := parse(t, s.must(user+" group list"))
			for path := range groups {
				if strings.HasSuffix(path, ".address") && strings.HasPrefix(groups.text(path), s.url+"/") {
					s.must(user + " group show " + groups.text(path))
				}
			}
		}

		// The check can fail: a WSDL that lacks something stands for a server that sends something new.
		for unknown, complaint := range map[string]string{
			`<xsd:enumeration value="manager"/>`:                            "'manager' is not an element of the set",
			`<xsd:element name="Writable" type="xsd:boolean" minOccurs="0"`: "Writable",
		} {
			assert.ErrorContains(t, s.zeep(without(t, saved, unknown), "read"), complaint)
		}
	})
}

// enterStates starts a server, brings about each of the states, and writes the scene.
func (s *site) enterStates(server version) {
	consumer := s.newConsumer()
	s.configure("meta_policy.allow_links = true")
	s.federate(server, "--allow-host", consumer.hostPort)
	described := scene{Server: s.url, Storage: s.storage.URL, Users: map[string]sceneUser{}}
	points := map[*gridrig.User]stubs.EndpointReference{}
	for name, user := range s.users() {
		points[user] = s.newPullPoint(user)
		described.Users[name] = sceneUser{user.Files.Proxy, points[user].Address}
	}
	for _, name := range slices.Sorted(maps.Keys(states)) {
		s.must("alice group create "+name+" --admission open", "bob join "+name)
		s.subscribe(s.alice, name, points[s.alice])
		s.subscribe(s.bob, name, points[s.bob])
		s.subscribe(s.alice, name, consumer.EndpointReference)
		states[name](s)
	}
	s.await("a notification is pushed", func() bool { return len(consumer.heard()) > 0 })
	described.Pushed = consumer.heard()
	text, err := json.Marshal(described)
	require.NoError(s.t, err)
	require.NoError(s.t, os.WriteFile(s.path("scene.json"), text, 0o600))
}

func (s *site) zeep(wsdlDir string, steps ...string) error {
	script, err := filepath.Abs("testdata/strict.py")
	require.NoError(s.t, err)
	_, err = s.alice.Run(s.t, "/usr/bin/python3", append([]string{"-B", script, wsdlDir, s.path("scene.json")}, steps...)...)
	return err
}

// without copies saved WSDL, and changes the name or value in one declaration.
func without(t *testing.T, saved, declaration string) string {
	dir := t.TempDir()
	files, err := os.ReadDir(saved)
	require.NoError(t, err)
	for _, file := range files {
		text, err := os.ReadFile(filepath.Join(saved, file.Name()))
		require.NoError(t, err)
		changed := strings.ReplaceAll(string(text), declaration, strings.Replace(declaration, `="`, `="Other`, 1))
		require.NoError(t, os.WriteFile(filepath.Join(dir, file.Name()), []byte(changed), 0o600))
	}
	return dir
}
