package gateway

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

// maxRanges bounds the calls to storage that one request causes. ROOT's vector reads ask for about 200.
const maxRanges = 1024

// parseRanges returns the parts of a file that a Range header asks for (RFC 9110, section 14.1.2), each within the file
// and not empty. With applies false the header is to be ignored: it cannot be read, or it asks for too much.
func parseRanges(header string, size int64) (parts []backend.Range, applies bool) {
	list, inBytes := strings.CutPrefix(strings.ToLower(header), "bytes=")
	if !inBytes || size < 0 {
		return nil, false
	}
	unasked := size
	for item := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(strings.TrimSpace(item), "-")
		first, badFirst := strconv.ParseUint(from, 10, 63)
		last, badLast := strconv.ParseUint(to, 10, 63)
		start, end := int64(first), size
		switch {
		case from == "" && badLast == nil:
			start = max(size-int64(last), 0)
		case isRange && badFirst == nil && to == "":
		case badFirst == nil && badLast == nil && first <= last:
			end = min(int64(last), size-1) + 1
		default:
			return nil, false
		}
		if start >= end {
			continue
		}
		if unasked -= end - start; unasked < 0 || len(parts) == maxRanges {
			return nil, false
		}
		parts = append(parts, backend.Range{Offset: start, Length: end - start})
	}
	return parts, true
}

func contentRange(part backend.Range, size int64) string {
	return fmt.Sprintf("bytes %d-%d/%d", part.Offset, part.Offset+part.Length-1, size)
}
