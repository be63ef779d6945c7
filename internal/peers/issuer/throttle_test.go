package issuer

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestExchangesAreLimitedForEachAddressAndInAll(t *testing.T) {
	t.Parallel()
	limit, now := newThrottle(), time.Unix(1e9, 0)
	admitted := func(first string) (count int) {
		from := netip.MustParseAddr(first)
		for range 1000 {
			if from = from.Next(); limit.allow(from, now) {
				count++
			}
		}
		return count
	}
	assert.Equal(t, exchangesPerAddress, admitted("2001:db8::"), "an IPv6 network is one address")
	assert.Equal(t, exchangesPerIssuer-exchangesPerAddress, admitted("10.0.0.0"))
	now = now.Add(time.Minute)
	assert.Equal(t, exchangesPerIssuer, admitted("10.0.0.0"))
}
