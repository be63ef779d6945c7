package gsi

import (
	"crypto/sha256"
	"crypto/x509"

	lru "github.com/hashicorp/golang-lru/v2"
)

// The cache holds 8192 chains. An entry keeps no certificate of the holder's, so a peer cannot make it large.
const (
	pathCacheShards    = 32
	pathCacheShardSize = 256
)

// A pathKey is a digest of a chain and of the CA certificates installed.
type pathKey [sha256.Size]byte

func newPathKey(d *caDirectory, parts chainParts) pathKey {
	hash := sha256.New()
	hash.Write(d.digest[:])
	for _, certs := range [][]*x509.Certificate{parts.holder, parts.others} {
		for _, cert := range certs {
			hash.Write(cert.Raw) // DER carries its own length
		}
	}
	return pathKey(hash.Sum(nil))
}

// A pathCache remembers the chains whose signatures and structure are good. It is sharded, since even a hit takes a lock.
type pathCache [pathCacheShards]*lru.Cache[pathKey, []caPath]

func newPathCache() *pathCache {
	var cache pathCache
	for i := range cache {
		cache[i] = newLRU[pathKey, []caPath](pathCacheShardSize)
	}
	return &cache
}

func (c *pathCache) shard(key pathKey) *lru.Cache[pathKey, []caPath] {
	return c[key[0]%pathCacheShards]
}

func newLRU[K comparable, V any](size int) *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](size) // fails only for a size below one
	return cache
}
