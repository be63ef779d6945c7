package container

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestASmallHeapMayGrowMoreThanALargeOne(t *testing.T) {
	for megabytes, percent := range map[uint64]int{0: 400, 2: 400, 8: 200, 16: 100, 40: 40, 1000: 40} {
		assert.Equal(t, percent, garbagePercent(megabytes<<20), "%d MB", megabytes)
	}
}
