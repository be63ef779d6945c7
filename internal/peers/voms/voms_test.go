package voms

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const opticsLine = `"o" "voms.example.org" "15000" "/DC=org/CN=host/voms.example.org" "optics"`

func TestADirectoryOfVomsesFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	_, err := Load(dir)
	require.ErrorContains(t, err, "names no VOMS server")
	for name, text := range map[string]string{
		"a":  "\uFEFF# the VO\r\n\r\n" + opticsLine + ` "24"` + "\r\n" + strings.Replace(opticsLine, `"o"`, `"alias"`, 1),
		"b":  strings.ReplaceAll(opticsLine, "voms.", "spare."),
		"b~": "an editor's copy",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	servers, err := Load(dir)
	require.NoError(t, err)
	require.Len(t, servers["optics"], 2)
	assert.Equal(t, "voms.example.org:15000", servers["optics"][0].Address.String())
	assert.Equal(t, gsi.MustParseDN("/DC=org/CN=host/spare.example.org"), servers["optics"][1].Subject)

	for _, slip := range [][2]string{{` "optics"`, ""}, {"15000", "x"}, {"/DC=org/CN=host/", ""}, {`"optics"`, `"../x"`}, {`"`, "'"}} {
		require.ErrorContains(t, Servers{}.add("vomses", "\n"+strings.Replace(opticsLine, slip[0], slip[1], 1)), "vomses:2: ", slip)
	}
}

func coded(code, message string) string {
	return "<voms><error><code>" + code + "</code><message>" + message + "</message></error></voms>"
}

func numbered(number, message, ac string) string {
	return `<?xml version="1.0" encoding="US-ASCII"?><vomsans><error><item><number>` + number + "</number><message>" + message +
		"</message></item></error><ac>" + ac + "</ac></vomsans>"
}

var answers = map[string]string{
	"<voms><ac>MA\nA=\n</ac><warning>shortened</warning></voms>":        "granted",
	numbered("2", "shortened", "MAA="):                                  "granted",
	coded("NoSuchUser", "User unknown"):                                 "refused",
	coded("1004", "suspended"):                                          "refused",
	coded("1007", "not held"):                                           "refused",
	coded("BadRequest", "Unable to satisfy /optics/Role=a request!"):    "refused",
	numbered("1001", "User unknown to this VO.", "QQ=="):                "refused",
	numbered("1001", "Unable to satisfy G due to database error.", "A"): "failed",
	numbered("1003", "Problems in DB communication.", "QQ=="):           "failed",
	coded("BadRequest", "Unable to interpret\n&#x9b;command"):           "failed",
	"<voms><warning>shortened</warning></voms>":                         "failed",
	"<html><error><code>NoSuchUser</code></error></html>":               "failed",
	"<voms><ac>MAA=": "failed",
}

func certificateIn(text string) ([]byte, error) {
	got, err := readAnswer(strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	return got.certificate()
}

func TestARefusalIsToldFromAnOutage(t *testing.T) {
	t.Parallel()
	for text, want := range answers {
		_, err := certificateIn(text)
		assert.Equal(t, want == "granted", err == nil, text)
		assert.Equal(t, want == "refused", Refused(err), text)
	}
}

func TestOnlyTheServerThatVomsesNamesIsAsked(t *testing.T) {
	t.Parallel()
	ca, err := toypki.New(t.TempDir(), toypki.Options{})
	require.NoError(t, err)
	server := vomstest.New(t, "optics", ca, t.TempDir(), time.Now).Serve(t)
	request := Request{
		VO: "optics", FQANs: []string{"/optics"}, Lifetime: time.Hour, Credential: ca.Proxy(ca.User("Alice")),
		Verify: func([]byte) error { return nil },
	}
	fetch := func(line string) error {
		client := Client{Servers: Servers{}, Trust: ca.Trust, Now: time.Now}
		require.NoError(t, client.Servers.add("", line))
		_, err := client.Fetch(t.Context(), request)
		return err
	}
	require.ErrorContains(t, fetch(strings.Replace(server.Line, "CN=localhost", "CN=voms", 1)), "where vomses names")
	assert.Empty(t, server.Asked())
	require.NoError(t, fetch(server.Line))

	request.FQANs = []string{"/optics&fqans=/optics/Role=admin"}
	require.ErrorContains(t, fetch(server.Line), "cannot be asked for")
}

func FuzzVomses(f *testing.F) {
	f.Add("# a comment\n" + opticsLine + ` "24"`)
	f.Fuzz(func(t *testing.T, text string) {
		servers := Servers{}
		if servers.add("", text) != nil {
			return
		}
		for vo, list := range servers {
			for _, server := range list {
				require.Equal(t, vo, filepath.Base(server.VO))
				require.False(t, server.Address.IsZero() || server.Subject.IsZero())
			}
		}
	})
}

func FuzzAnswer(f *testing.F) {
	for text := range answers {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		der, err := certificateIn(text)
		require.NotEqual(t, len(der) > 0, err != nil)
		if err != nil {
			require.False(t, strings.ContainsFunc(err.Error(), unicode.IsControl), "a server's words stay on one line")
			require.Less(t, len(err.Error()), 4000)
		} else if _, err := gsi.NewSignedAttributes(der); err != nil {
			require.ErrorContains(t, err, "VOMS")
		}
	})
}
