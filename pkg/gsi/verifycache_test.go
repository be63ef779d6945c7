package gsi

import (
	"crypto/x509"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestPathCacheKeepsOnlyTheLatest8192Chains(t *testing.T) {
	cache := newPathCache()
	key := func(i int) pathKey {
		return newPathKey(&caDirectory{}, chainParts{holder: []*x509.Certificate{{Raw: []byte(strconv.Itoa(i))}}})
	}
	const added = 20000
	for i := range added {
		cache.shard(key(i)).Add(key(i), nil)
	}
	held := 0
	for _, shard := range cache {
		held += shard.Len()
	}
	assert.Equal(t, 8192, held)
	assert.False(t, cache.shard(key(0)).Contains(key(0)))
	assert.True(t, cache.shard(key(added-1)).Contains(key(added-1)))
}
