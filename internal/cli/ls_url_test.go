package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/cli/dav"
)

func TestNamesArePrintedWithFewEscapes(t *testing.T) {
	for name, want := range map[string]string{
		"run 2 #é?.dat": "run 2 #é?.dat", "100%.txt": "100%.txt", "R&D": "R&D",
		"a%20b": "a%2520b", "a?b=c": "a%3Fb=c", "\x1b[2J\n": "%1B[2J%0A", " both ": "%20both%20", "\xff\u202e": "%FF%E2%80%AE",
	} {
		assert.Equal(t, want, typedName(name))
	}
}

// What ls prints for a name, in text or as its URL, leads back to that name.
func FuzzTypedName(f *testing.F) {
	addAwkwardTexts(f)
	for _, seed := range []string{"%", "%%41", "%2F", "%2e%2e", "a?b=c", "?", "#", " ", "..;", "%\x01"} {
		f.Add(seed)
	}
	f.Add(strings.Repeat("é", 600))
	f.Fuzz(func(t *testing.T, name string) {
		if dav.CheckName(name) != nil {
			return
		}
		require.Equal(t, typedName(name), safe(typedName(name)))
		typed, err := parseStorageURL("gsiftp://se.example.org/data/" + typedName(name))
		require.NoError(t, err)
		require.Equal(t, name, typed.name())
		again, err := parseStorageURL(typed.String())
		require.NoError(t, err)
		require.Equal(t, typed, again)
	})
}
