package testbed

import (
	"crypto/rsa"
	"sync"
	"sync/atomic"

	"github.com/gridshare/gridshare/internal/demo/toypki"
)

type keyMaker = func() (*rsa.PrivateKey, error)

// nthKey holds a keyMaker for each number, which makes its key once in the process.
var nthKey sync.Map

// reusedKeys never repeats a key, but gives the same ones to every bed.
func reusedKeys() keyMaker {
	var dealt atomic.Int64
	return func() (*rsa.PrivateKey, error) {
		key, _ := nthKey.LoadOrStore(dealt.Add(1), sync.OnceValues(toypki.CheapKey))
		return key.(keyMaker)()
	}
}
