package myproxy_test

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/peers/myproxy"
)

func TestServerNames(t *testing.T) {
	t.Parallel()
	accepts := func(cn string, dns ...string) bool {
		return myproxy.CheckServerName(&x509.Certificate{Subject: pkix.Name{CommonName: cn}, DNSNames: dns}, "mp.example.org") == nil
	}
	for _, cn := range []string{"mp.example.org", "host/MP.example.org", "myproxy/mp.example.org", "ldap/mp.example.org", "*.example.org"} {
		assert.True(t, accepts(cn), cn)
	}
	for _, cn := range []string{"", "example.org", "mp-1.example.org", "myproxy/other.example.org", "*.org"} {
		assert.False(t, accepts(cn), cn)
	}
	assert.True(t, accepts("other", "mp.example.org"))
	assert.False(t, accepts("mp.example.org", "other.example.org"))
}
