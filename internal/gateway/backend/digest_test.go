package backend_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

// A checksum that is read has its algorithm's size, and reads the same in either of the forms that we write.
func FuzzDigests(f *testing.F) {
	f.Add("ADLER32=1, md5=eB5eJF1ptWaXm4bijSPyxw==,crc32c=:AAAAAQ==:, sha=x, other=1")
	f.Fuzz(func(t *testing.T, header string) {
		sums, _ := backend.ParseDigests(header)
		for algorithm, sum := range sums {
			require.Len(t, sum, algorithm.New().Size())
			for _, written := range []string{algorithm.Digest(sum), algorithm.ReprDigest(sum)} {
				again, err := backend.ParseDigests(written)
				require.NoError(t, err)
				require.Equal(t, sum, again[algorithm])
			}
		}
	})
}
