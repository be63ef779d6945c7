package access_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestARenewalRestsWhileItsProxyIsLost(t *testing.T) {
	now, ann := time.Unix(2e9, 0), gsi.MustParseDN("/CN=Ann")
	rules := access.Rules{Meta: &access.MetaPolicy{}, Revoked: func(gsi.CertificateID) bool { return false }, Now: now}
	proxy := &access.Proxy{Stored: now, NotAfter: now.Add(3 * time.Hour)}
	g := &access.Group{Charter: access.Charter{Owner: ann}, Members: map[gsi.DN]*access.Member{ann: {
		User: ann, State: access.StateJoined, Proxy: proxy,
		Renewal: &access.Renewal{NextAttempt: now, Until: now.Add(99 * time.Hour), Lifetime: 3 * time.Hour},
	}}}

	c := rules.Edit(g.WithoutProxy(ann, now), access.Caller{User: ann})
	assert.Nil(t, c.ClaimRenewal(ann))
	c.ReplaceProxy(proxy)
	assert.Equal(t, now.Add(2*time.Hour), c.Group.Members[ann].Renewal.NextAttempt)
	assert.Same(t, proxy, g.Members[ann].Proxy)
}
