package cli_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestAnExpiredCRLFollowsTheSetting(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, func(config *container.Config) { config.CRL = gsi.CRLAllowExpired })
	require.NoError(t, bed.CA.WriteCRL(bed.Clock.Now().Add(-time.Minute)))
	environ := bed.User("Alice").Env()

	assert.Contains(t, runAs(t, environ, "group", "list").stderr, "fetch-crl")
	assert.Zero(t, runAs(t, append(environ, "GRIDSHARE_CRL=allow-expired"), "group", "list").status)
	assert.Contains(t, runAs(t, append(environ, "GRIDSHARE_CRL=never"), "group", "list").stderr, `GRIDSHARE_CRL: unknown CRL policy "never"`)
}
