// Package gatewaytest holds the tests that a gateway share must pass whatever storage is behind it.
package gatewaytest

import (
	"encoding/xml"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A Share is a writable gateway share of a directory on this machine. The storage serves the directory above it too.
type Share struct {
	Address string            // at the gateway, without a final slash
	Member  http.RoundTripper // presents a member's credential
	Dir     string

	Prepare    func()                 // if set, it gives new files to the storage's account
	Unservable func(name string) bool // if set, it names what this storage cannot serve, beyond what none can
	SeesLinks  bool
}

// Run runs every table against a share.
func Run(t *testing.T, share Share) {
	t.Helper()
	for name, test := range map[string]func(scene){
		"escapes": testEscapes, "links": testLinks, "odd names": testOddNames,
		"statuses": testStatuses, "ranges": testRanges, "broken uploads": testBrokenUploads,
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, os.RemoveAll(share.Dir))
			require.NoError(t, os.Mkdir(share.Dir, 0o755))
			test(scene{share, t})
		})
	}
}

type scene struct {
	Share
	t *testing.T
}

// make takes pairs of a path, from the share's directory, and a content. A content of "-> TARGET" makes a link.
func (s scene) make(pairs ...string) {
	s.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		path := filepath.Join(s.Dir, pairs[i])
		require.NoError(s.t, os.MkdirAll(filepath.Dir(path), 0o755))
		if target, isLink := strings.CutPrefix(pairs[i+1], "-> "); isLink {
			require.NoError(s.t, os.Symlink(target, path))
		} else {
			require.NoError(s.t, os.WriteFile(path, []byte(pairs[i+1]), 0o644))
		}
	}
	if s.Prepare != nil {
		s.Prepare()
	}
}

// stored returns the files and links beneath a path, as make takes them.
func (s scene) stored(beneath string) map[string]string {
	s.t.Helper()
	found, top := map[string]string{}, filepath.Join(s.Dir, beneath)
	require.NoError(s.t, filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		name := strings.TrimPrefix(path, top+"/")
		if target, err := os.Readlink(path); err == nil {
			found[name] = "-> " + target
			return nil
		}
		content, err := os.ReadFile(path)
		found[name] = string(content)
		return err
	}))
	return found
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send sends a path beneath the share exactly as it is given, with headers written "Name: value". In a Destination, a
// path stands for its address.
func (s scene) send(method, path string, body io.Reader, headers ...string) (answer, error) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.Address, body)
	require.NoError(s.t, err)
	request.URL.Opaque = request.URL.EscapedPath() + path
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Destination" {
			value = s.Address + value
		}
		request.Header.Add(name, value)
	}
	response, err := s.Member.RoundTrip(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, string(content)}, err
}

func (s scene) do(method, path, body string, headers ...string) answer {
	s.t.Helper()
	got, err := s.send(method, path, strings.NewReader(body), headers...)
	require.NoError(s.t, err, "%s %s", method, path)
	return got
}

func (s scene) want(status int, method, path, body string, headers ...string) answer {
	s.t.Helper()
	got := s.do(method, path, body, headers...)
	assert.Equal(s.t, status, got.status, "%s %s %q: %s", method, path, headers, got.body)
	return got
}

// list returns a directory's members by name, each with what the listing says is wrong with it.
func (s scene) list(path string) map[string]string {
	s.t.Helper()
	var multistatus struct {
		Responses []struct {
			Href        string `xml:"href"`
			Description string `xml:"responsedescription"`
		} `xml:"response"`
	}
	require.NoError(s.t, xml.Unmarshal([]byte(s.want(http.StatusMultiStatus, "PROPFIND", path, "", "Depth: 1").body), &multistatus))
	members := map[string]string{}
	for _, response := range multistatus.Responses[1:] {
		escaped, beneath := strings.CutPrefix(response.Href, multistatus.Responses[0].Href)
		require.True(s.t, beneath, response.Href)
		name, err := url.PathUnescape(strings.TrimSuffix(escaped, "/"))
		require.NoError(s.t, err)
		members[name] = response.Description
	}
	return members
}
