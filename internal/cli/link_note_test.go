package cli

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/pkg/resource"
)

func TestTheNoteOnSymbolicLinksFitsTheProtocol(t *testing.T) {
	t.Parallel()
	assert.Contains(t, hiddenLinksNote(resource.MustParse("https://se.example.org/data")), "since WebDAV does not show them")
	assert.Contains(t, hiddenLinksNote(resource.MustParse("gsiftp://se.example.org/data")), "on a Globus server, those that lead out are refused")
}
