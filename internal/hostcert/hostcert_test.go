package hostcert_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/hostcert"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestOnlyACertificateInDateReplacesAWorkingOne(t *testing.T) {
	t.Parallel()
	start, dir := time.Now().Truncate(time.Second), t.TempDir()
	ca, err := toypki.New(t.TempDir(), toypki.Options{Now: start}, toypki.WithKey(toypki.ECKey()))
	require.NoError(t, err)
	hour := func(n int) time.Time { return start.Add(time.Duration(n) * time.Hour) }
	var paths toypki.Files
	install := func(from, until int) *gsi.Credential {
		host := ca.Host(toypki.Valid(hour(from), hour(until)), toypki.WithKey(toypki.ECKey()))
		paths, err = ca.WriteHost(dir, host)
		require.NoError(t, err)
		return host
	}
	var log strings.Builder
	now, first := start, install(1, 10)
	files, err := hostcert.Open("host", paths.Cert, paths.Key, func() time.Time { return now }, slog.New(slog.NewTextHandler(&log, nil)))
	require.NoError(t, err)
	// at checks what is served at an hour, what problem is told, and all that was logged since the last call.
	at := func(n int, want *gsi.Credential, problem, logged string) {
		t.Helper()
		now = hour(n)
		assert.Equal(t, want.Chain[0].SerialNumber, files.Get().Chain[0].SerialNumber)
		if problem == "" {
			require.NoError(t, files.Problem())
		} else {
			require.ErrorContains(t, files.Problem(), problem)
		}
		assert.Regexp(t, "^"+logged+"$", strings.TrimSpace(log.String()))
		log.Reset()
	}

	at(0, first, "in use is not valid until", ".*ERROR.*not valid until.*")
	at(1, first, "", "")

	install(-9, -1)
	at(1, first, "expired at", ".*WARN.*expired at.*the old one stays in use.*")
	early := install(3, 20)
	at(2, first, "not valid until", ".*WARN.*not valid until.*the old one stays in use.*")
	at(3, early, "", ".*INFO.*reloaded.*")

	late := install(22, 30)
	at(19, early, "not valid until", ".*WARN.*")
	at(20, late, "in use is not valid until", ".*reloaded.*\n.*ERROR.*not valid until.*")
	at(22, late, "", "")
	at(30, late, "in use expired at", ".*ERROR.*expired at.*")
	at(31, late, "in use expired at", "")
}
