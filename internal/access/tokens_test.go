package access

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestATokenUsersDNNeverChanges(t *testing.T) {
	t.Parallel()
	user, err := TokenUser("https://iam.example.org/", "6e1b-A/b c@x")
	require.NoError(t, err)
	assert.Equal(t, "/DC=gridshare-token/O=iam.example.org%2f/UID=6e1b-%41%2fb%20c@x", user.String())

	for _, subject := range []string{"", strings.Repeat("x", 256), "a\x00", "\uFFFD"} {
		_, err := TokenUser("https://iam.example.org/", subject)
		require.ErrorIs(t, err, refusal.CredentialInvalid, "%q", subject)
	}
	_, err = TokenUser("https://"+strings.Repeat("X", 247), strings.Repeat("X", 255))
	require.NoError(t, err, "the longest issuer and subject fit in a DN")
}

func TestTwoIssuerAndSubjectPairsNeverShareAName(t *testing.T) {
	t.Parallel()
	// Few pieces, so that near misses are common: case, the separators of a DN, and the escapes of both encodings.
	pieces := rapid.SliceOfN(rapid.SampledFrom([]string{
		"a", "A", "%41", "%", "25", "/", "%2f", "%2F", `\/`, `\x41`, "/UID=", "/O=", "+UID=", " ", "#", "=", ",",
	}), 1, 3)
	rapid.Check(t, func(t *rapid.T) {
		type pair struct{ issuer, subject string }
		owners := map[string]pair{}
		for range 100 {
			p := pair{"https://" + strings.Join(pieces.Draw(t, "issuer"), ""), strings.Join(pieces.Draw(t, "subject"), "")}
			user, err := TokenUser(p.issuer, p.subject)
			require.NoError(t, err)
			require.True(t, IsTokenUser(user))

			folded := strings.ToLower(user.String()) // as a ban compares them
			if owner, taken := owners[folded]; taken {
				require.Equal(t, owner, p, "both are %s", user)
			}
			owners[folded] = p
			issuer, subject := TokenOrigin(gsi.MustParseDN(user.String()))
			read := pair{issuer, subject}
			require.Equal(t, p, read)
		}
	})
}
