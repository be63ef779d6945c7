package toypki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"math/big"
	"sync"
	"sync/atomic"

	"github.com/gridshare/gridshare/pkg/gsi"
)

// poolSize is how many certificates of one root CA have different keys.
const poolSize = 8

// pool holds the process's keys, each made on first use. The last is kept for Key.
var pool [poolSize + 1]struct {
	once sync.Once
	key  *rsa.PrivateKey
}

func pooledKey(i uint64) *rsa.PrivateKey {
	slot := &pool[i]
	slot.once.Do(func() { slot.key = must(CheapKey()) })
	return slot.key
}

// primes are what CheapKey makes keys of. Its next key is the pair p and q, where q < p.
var primes = struct {
	sync.Mutex
	all  []*big.Int
	p, q int
}{p: 1}

// CheapKey stands in for gsi.NewKey in tests, and never returns the same key twice. Nearly all the cost of a key is in
// finding its primes, so it uses every pair of those it has found: 10 primes give 45 keys. Anyone who sees two such
// keys can break them.
func CheapKey() (*rsa.PrivateKey, error) {
	primes.Lock()
	defer primes.Unlock()
	if primes.p >= len(primes.all) {
		source, err := gsi.NewKey()
		if err != nil {
			return nil, err
		}
		primes.all = append(primes.all, source.Primes...)
	}
	p, q, one := primes.all[primes.p], primes.all[primes.q], big.NewInt(1)
	if primes.q++; primes.q == primes.p {
		primes.p, primes.q = primes.p+1, 0
	}
	key := &rsa.PrivateKey{PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: 65537}, Primes: []*big.Int{p, q}}
	totient := new(big.Int).Mul(new(big.Int).Sub(p, one), new(big.Int).Sub(q, one))
	key.D = new(big.Int).ModInverse(big.NewInt(int64(key.E)), totient)
	key.Precompute()
	return key, key.Validate()
}

// keySource deals out the pool in turn, so that certificates made close together never share a key.
type keySource struct {
	fresh, ec bool
	dealt     atomic.Uint64
}

func (s *keySource) next() crypto.Signer {
	if s.fresh || s.ec {
		return s.unique()
	}
	return pooledKey((s.dealt.Add(1) - 1) % poolSize)
}

func (s *keySource) unique() crypto.Signer {
	switch {
	case s.ec:
		return ECKey()
	case s.fresh:
		return must(gsi.NewKey())
	default:
		return must(CheapKey())
	}
}

// Key returns an RSA key, always the same, that no certificate has unless WithKey gave it:
// one for a certificate request, or a wrong one.
func Key() *rsa.PrivateKey { return pooledKey(poolSize) }

// ECKey returns a new P-256 key, which costs next to nothing.
func ECKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }
