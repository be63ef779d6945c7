//go:build interop

package interop_test

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (s *siege) createGroup(t *testing.T, owner *gsi.Credential, name stubs.GroupName) *client.Group {
	t.Helper()
	user, err := client.New(client.Config{Server: s.url, Credential: owner, Trust: s.rig.CA.Trust})
	require.NoError(t, err)
	t.Cleanup(user.Close)
	group, err := user.CreateGroup(t.Context(), stubs.CreateGroup{Name: name})
	require.NoError(t, err)
	return group
}

func TestOneUsersCostlyCallsStallNoOther(t *testing.T) {
	s := newSiege(t)
	_, group, _ := strings.Cut(string(s.createGroup(t, s.ordinary, "optics").Address), "/wsrf/services/")
	const addressing = ` xmlns="` + soap.AddressingNamespace + `"`

	for _, c := range []struct {
		name, service, body, answer string
		succeed                     int64
	}{
		{"keys", "DelegationService", `<getNewProxyReq xmlns="http://www.gridsite.org/namespaces/delegation-2"/>`, "QuotaExceeded", 32},
		{"queries", "DefaultIndexService", `<QueryResourceProperties xmlns="http://docs.oasis-open.org/wsrf/rp-2"><QueryExpression Dialect="` +
			string(stubs.DialectXPath) + `">//*` + strings.Repeat("[count(ancestor::*//*", 8) + strings.Repeat(") > 0]", 8) + `</QueryExpression></QueryResourceProperties>`, "over its budget", 0},
		{"requests that grow as they are decoded", group, `<Subscribe xmlns="http://docs.oasis-open.org/wsn/b-2"><ConsumerReference><Address` + addressing +
			`>https://consumer.example/</Address>` + wide("ReferenceParameters"+addressing, 990) + "</ConsumerReference></Subscribe>", "SubscribeCreationFailed", 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			mallory, request := caller{credential: s.rig.CA.Proxy(s.rig.CA.User(c.name))}, post(c.service, envelope("", c.body))
			var succeeded atomic.Int64
			s.crowd(t, 48, func(n int) {
				if answer := s.ask(n, mallory, request); strings.HasPrefix(answer, "200") {
					succeeded.Add(1)
				} else {
					assert.Regexp(t, c.answer, answer)
				}
			})
			assert.Equal(t, c.succeed, succeeded.Load())
		})
	}
}

func TestOneUsersSlowOutboundCallsStallNoOther(t *testing.T) {
	silent, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	require.NoError(t, silent.SetDeadline(time.Now().Add(crowdDeadline)))
	s := newSiege(t, "--allow-host", silent.Addr().String())
	mallory := s.rig.CA.Proxy(s.rig.CA.User("Mallory"))
	var renewals sync.WaitGroup
	defer renewals.Wait()
	defer silent.Close()

	var hers []*client.Group
	for n := range 4 {
		group := s.createGroup(t, mallory, stubs.GroupName(fmt.Sprint("slow", n)))
		_, err := group.Delegate(t.Context(), client.DelegateOptions{})
		require.NoError(t, err)
		hers = append(hers, group)
	}
	for _, group := range hers {
		renewals.Go(func() {
			member, err := group.SetRenewal(t.Context(), &stubs.Renewal{Server: silent.Addr().String(), Username: "m", Until: time.Now().Add(48 * time.Hour)})
			if assert.NoError(t, err) {
				assert.NotEmpty(t, member.Renewal.LastError)
			}
		})
	}
	for range 2 { // as many as she may have running
		held, err := silent.Accept()
		require.NoError(t, err)
		defer held.Close()
	}

	_, err = s.createGroup(t, s.ordinary, "optics").Delegate(t.Context(), client.DelegateOptions{})
	require.NoError(t, err, "another user has a key made")
	_, err = hers[0].Show(t.Context())
	require.NoError(t, err, "and her own ordinary calls go on")
	assert.NotContains(t, s.log(), "operation=SetRenewal", "none has been answered yet")
}

func TestAFarmBehindOneAddressIsAnswered(t *testing.T) {
	s := newSiege(t)
	robot := caller{credential: s.rig.CA.Proxy(s.withCertificate(padding(8000)))} // as large as a VOMS proxy
	s.crowd(t, 500, func(int) {
		assert.Regexp(t, "(?s)^200 .*Mallory", s.ask(0, robot, post(managerService, envelope("", "<WhoAmI/>"))))
	})
}
