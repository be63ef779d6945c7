package client

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/stubs"
)

// A proxy goes to the store beside its group, so the two must never come out on different hosts.
func FuzzGroupAddress(f *testing.F) {
	for _, seed := range []string{
		"https://vo.example:8443/wsrf/services/DynamicGroupService/1", "HTTPS://[::1]/a%20b/wsrf/services/DynamicGroupService/1/?wsdl",
		"https://vo.example@other.example/wsrf/services/DynamicGroupService/1", "https://vo.example#/wsrf/services/DynamicGroupService/1",
		"https://[fe80::1%25eth0]:8443/wsrf/services/DynamicGroupService/1",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		address, at, err := parseGroupAddress(stubs.URI(text))
		if err != nil {
			return
		}
		given, err := url.Parse(strings.TrimSpace(text))
		require.NoError(t, err)
		for _, derived := range []stubs.URI{address, at.endpoint(stubs.PortTypeDelegation).Address} {
			u, ok := parseHTTPS(string(derived))
			require.True(t, ok, derived)
			require.Equal(t, given.Host, u.Host)
		}
		again, _, err := parseGroupAddress(address)
		require.NoError(t, err)
		require.Equal(t, address, again)
	})
}
