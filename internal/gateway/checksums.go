package gateway

import (
	"bytes"
	"cmp"
	"errors"
	"hash"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/gateway/backend"
	"github.com/gridshare/gridshare/internal/refusal"
)

// wantedChecksums returns the algorithms in a Want-Digest or Want-Repr-Digest header, the most wanted first.
func wantedChecksums(values []string) (wanted []backend.Algorithm) {
	weights := map[backend.Algorithm]float64{}
	for item := range strings.SplitSeq(strings.Join(values, ","), ",") {
		name, text, weighted := strings.Cut(item, "=") // "md5;q=0.5" or "md5=5"
		name, _, _ = strings.Cut(name, ";")
		weight := 1.0
		if weighted {
			weight, _ = strconv.ParseFloat(strings.TrimSpace(text), 64) // zero, and so not wanted, on an error
		}
		if algorithm, known := backend.ParseAlgorithm(name); known && weight > 0 && weights[algorithm] == 0 {
			wanted, weights[algorithm] = append(wanted, algorithm), weight
		}
	}
	slices.SortStableFunc(wanted, func(a, b backend.Algorithm) int { return cmp.Compare(weights[b], weights[a]) })
	return wanted
}

// checksumHeaders returns the most wanted checksum that the storage has for the request's file, if one is wanted.
func (t *transfer) checksumHeaders() (http.Header, error) {
	header := http.Header{}
	for name, format := range map[string]func(backend.Algorithm, []byte) string{
		"Digest": backend.Algorithm.Digest, "Repr-Digest": backend.Algorithm.ReprDigest,
	} {
		for _, algorithm := range wantedChecksums(t.request.header["Want-"+name]) {
			sum, err := t.storage.Checksum(t.ctx, t.request.at.path, algorithm)
			if err == nil {
				header.Set(name, format(algorithm, sum))
				break
			}
			if !errors.Is(err, backend.ErrUnsupported) {
				return header, err
			}
		}
	}
	return header, nil
}

// readChecksums returns what the headers of an upload say of its content.
func readChecksums(header http.Header) (map[backend.Algorithm][]byte, error) {
	values := slices.Concat(header["Digest"], header["Repr-Digest"], header["Content-Digest"])
	for _, md5 := range header["Content-Md5"] {
		values = append(values, "md5="+md5)
	}
	sums, err := backend.ParseDigests(values...)
	if err != nil {
		return nil, refusal.InvalidValue.Errorf("in the upload's headers, %v; write it as in RFC 3230", err)
	}
	return sums, nil
}

// checkStored compares the storage's own checksum of a file with the first of an upload's that the storage has.
func (t *transfer) checkStored(path backend.Path, want map[backend.Algorithm][]byte) error {
	for _, algorithm := range slices.Sorted(maps.Keys(want)) {
		sum, err := t.storage.Checksum(t.ctx, path, algorithm)
		if err == nil && !bytes.Equal(sum, want[algorithm]) {
			return refusal.BadStorageAnswer.Errorf("the storage kept the upload with the checksum %s, not %s; upload it again",
				algorithm.Digest(sum), algorithm.Digest(want[algorithm]))
		}
		if !errors.Is(err, backend.ErrUnsupported) {
			return err
		}
	}
	return nil
}

// verifying returns content that computes checksums as it is read, and a function that then compares them.
func verifying(content io.Reader, want map[backend.Algorithm][]byte) (io.Reader, func() error) {
	hashes := map[backend.Algorithm]hash.Hash{}
	for algorithm := range want {
		hashes[algorithm] = algorithm.New()
		content = io.TeeReader(content, hashes[algorithm])
	}
	return content, func() error {
		for algorithm, computed := range hashes {
			if sum := computed.Sum(nil); !bytes.Equal(sum, want[algorithm]) {
				return refusal.InvalidValue.Errorf("the upload has the checksum %s, not %s as its header says; send it again",
					algorithm.Digest(sum), algorithm.Digest(want[algorithm]))
			}
		}
		return nil
	}
}
