package admin_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/admin"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/testkit/mailtest"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const wayOut = "gridshare admin reset-key --yes"

func (s *scene) resetKey(dryRun bool) (admin.Reset, error) {
	return admin.ResetKey(s.t.Context(), s.Storage(), dryRun, s.Clock.Now())
}

func TestAfterALostKeyAllButTheProxiesStay(t *testing.T) {
	onBoth(t, func(t *testing.T, s *scene) {
		keyFile := s.Storage().MasterKey
		_, err := s.resetKey(false)
		require.ErrorContains(t, err, "no key is lost")

		for _, lose := range []func(){
			func() { require.NoError(t, os.Remove(keyFile)) },
			func() { write(t, keyFile, read(t, newKeyFile(t))) },
			func() { write(t, keyFile, "damaged") },
		} {
			s.bob.Delegate(time.Hour)
			_, err := s.bob.Delegation().GetNewProxyReq(t.Context(), nil)
			require.NoError(t, err)
			s.Stop()
			lose()
			require.ErrorContains(t, s.Start(), wayOut)
			_, err = s.rotation().Run(t.Context())
			require.ErrorContains(t, err, wayOut)
			finding := errorsOf(s.check())[0]
			assert.Contains(t, finding.Message+finding.Advice, wayOut)

			before := s.Dump()
			preview, err := s.resetKey(true)
			require.NoError(t, err)
			assert.Equal(t, []admin.LostProxy{{Group: "optics", User: s.alice.DN}}, preview.Proxies)
			assert.Equal(t, before, s.Dump())
			_, err = s.resetKey(false)
			require.NoError(t, err)
			after := s.Dump()
			assert.Empty(t, append(after["delegations"], after["pending_keys"]...))
			assert.Equal(t, before["shares"], after["shares"])
			assert.Equal(t, before["loans"], after["loans"])
			assert.Subset(t, after["events"], before["events"])

			require.NoError(t, s.Start())
			assert.Empty(t, errorsOf(s.check()))
			_, err = s.bob.Borrow(s.group, data)
			require.ErrorContains(t, err, "master key")
			s.DoChores()
			s.DoChores()
			s.alice.Store(s.group, 5*time.Hour)
			s.borrow()
		}
		assert.Equal(t, 3, strings.Count(strings.Join(s.Dump()["events"], "\n"), "store a fresh one with: gridshare renew optics"))
		aside, err := filepath.Glob(keyFile + ".damaged-*")
		require.NoError(t, err)
		assert.Equal(t, "damaged", read(t, aside[0]))
	})
}

func TestLendersGetOneMailAfterAReset(t *testing.T) {
	t.Parallel()
	relay := mailtest.Start(t)
	s := &scene{Bed: testbed.New(t, relay.Configure), t: t}
	alice := s.UserWithMail("Alice")
	group := alice.Create("optics", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	alice.Share(group, data, stubs.Terms{})
	s.UserWithMail("Bob").Join(group)
	mails := func() []mailtest.Mail {
		s.Clock.Advance(notify.MailInterval)
		s.DoChores()
		s.DoChores()
		return relay.Take()
	}
	mails()
	s.Stop()
	require.NoError(t, os.Remove(s.Storage().MasterKey))
	_, err := s.resetKey(false)
	require.NoError(t, err)
	require.NoError(t, s.Start())

	sent := mails()
	require.Len(t, sent, 1, "Bob lends nothing")
	assert.Equal(t, "alice@example.org", sent[0].To)
	assert.Contains(t, sent[0].Body, "gridshare renew optics")
	assert.Empty(t, mails())
}

func TestABackupIsOfUseWithoutItsKey(t *testing.T) {
	t.Parallel()
	s := newScene(t, testbed.OnSQLite)
	file := s.backup()
	s.Stop()
	require.NoError(t, os.RemoveAll(s.Config.Data))
	for range 2 { // the second time, over the service with its new key
		_, err := s.restore(s.Storage(), file, forced)
		require.ErrorContains(t, err, wayOut)
		restored, err := s.restore(s.Storage(), file, admin.RestoreOptions{Replace: true, MissingKey: true})
		require.NoError(t, err)
		assert.True(t, restored.NeedsKey)
		_, err = s.resetKey(false)
		require.NoError(t, err)
		s.Restart()
		s.alice.Store(s.group, 5*time.Hour)
		s.borrow()
	}
}
