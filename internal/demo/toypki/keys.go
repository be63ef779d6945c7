package toypki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"sync"
	"sync/atomic"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// poolSize is how many certificates of one root CA have different keys. A key takes about 60 ms to make.
const poolSize = 8

// pool holds the process's keys, each made on first use. The last is kept for Key.
var pool [poolSize + 1]struct {
	once sync.Once
	key  *rsa.PrivateKey
}

func pooledKey(i uint64) *rsa.PrivateKey {
	slot := &pool[i]
	slot.once.Do(func() { slot.key = must(gsi.NewKey()) })
	return slot.key
}

// keySource deals out the pool in turn, so that certificates made close together never share a key.
type keySource struct {
	fresh bool
	dealt atomic.Uint64
}

func (s *keySource) next() crypto.Signer {
	if s.fresh {
		return must(gsi.NewKey())
	}
	return pooledKey((s.dealt.Add(1) - 1) % poolSize)
}

// Key returns an RSA key, always the same, that no certificate has unless WithKey gave it:
// one for a certificate request, or a wrong one.
func Key() *rsa.PrivateKey { return pooledKey(poolSize) }

// ECKey returns a new P-256 key, which costs next to nothing.
func ECKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }
