package store

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/gridshare/gridshare/internal/access"
)

// maxCachedRows bounds the cache to about 50 MB. A row is a group, a member or a share.
const maxCachedRows = 150_000

// groupCache keeps groups in their parsed form. An entry is used only when its revision is the one that the
// transaction has just read, so it is never stale, whoever wrote last.
type groupCache struct {
	mu      sync.Mutex
	entries *simplelru.LRU[access.GroupID, cachedGroup]
	rows    int
}

type cachedGroup struct {
	group    *access.Group
	revision int64
	rows     int
}

func newGroupCache() *groupCache {
	c := &groupCache{}
	// NewLRU fails only for a size below 1.
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ access.GroupID, evicted cachedGroup) { c.rows -= evicted.rows })
	return c
}

func (c *groupCache) get(id access.GroupID, revision int64) *access.Group {
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry, ok := c.entries.Get(id); ok && entry.revision == revision {
		return entry.group
	}
	return nil
}

func (c *groupCache) put(g *access.Group, revision int64) {
	entry := cachedGroup{group: g, revision: revision, rows: 1 + len(g.Members)}
	for _, m := range g.Members {
		entry.rows += len(m.Shares)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries.Remove(g.ID)
	c.entries.Add(g.ID, entry)
	for c.rows += entry.rows; c.rows > maxCachedRows && c.entries.Len() > 1; {
		c.entries.RemoveOldest()
	}
}
