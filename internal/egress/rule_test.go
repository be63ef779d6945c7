package egress_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/egress"
)

func TestRangesAndDomains(t *testing.T) {
	list := allow(t, "*.Pools.example.org.:20000-25000", "[2001:db8::1]:50000-50001", "my-door.example.org:443")
	for text, allowed := range map[string]bool{
		"a.pools.example.org:20000": true, "a.rack-1.pools.example.org:25000": true, "[2001:db8::1]:50001": true,
		"my-door.example.org:443": true, "a.my-door.example.org:443": false, "my-door.example.org:20000": false,
		"a.pools.example.org:19999": false, "a.pools.example.org:25001": false, "[2001:db8::1]:50002": false,
		"pools.example.org:20000": false, "carpools.example.org:20000": false, "a.pools.example.org.example:20000": false,
	} {
		address, err := egress.ParseHostPort(text)
		require.NoError(t, err)
		assert.Equal(t, allowed, list.Check(address) == nil, text)
	}
}

func TestBadRules(t *testing.T) {
	for says, texts := range map[string][]string{
		"want HOST:PORT": {"", "*", "*:443", "*.:443", "*example.org:443", "a.*.org:443", "*.*.org:443", "se.example",
			"se.example:*", "se.example:1-", "se.example:-2", "se.example:0-2", "se.example:1-65536", "se.example:1-2-3",
			"https://se.example:443"},
		"lower port first": {"se.example:2-1"},
		"a domain name":    {"*.0.0.1:443", "*.127.0.0.1:443", "*.[::1]:443", "*.0x1:443"},
	} {
		for _, text := range texts {
			require.ErrorContains(t, new(egress.Rule).UnmarshalText([]byte(text)), says, text)
		}
	}
}

func FuzzRule(f *testing.F) {
	for _, text := range []string{"*.pools.example.org:20000-25000", "[::1]:1-1", " SE.example.:0443"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if rule, err := egress.ParseRule(text); err == nil {
			again, err := egress.ParseRule(rule.String())
			require.NoError(t, err)
			require.Equal(t, rule, again)
		}
	})
}
