package gateway

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/gateway/backend"
)

var errPrecondition = statusErrorf(http.StatusPreconditionFailed, "the request's conditions do not hold")

func (r request) conditional() bool {
	return slices.ContainsFunc([]string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range"},
		func(name string) bool { return len(r.header[name]) > 0 })
}

// The gateway judges conditions itself (RFC 9110, section 13.2.2), since XRootD and GridFTP ignore them.
// An entry is nil where there is nothing.

// stale reports whether If-Match or If-Unmodified-Since fails.
func (r request) stale(e *backend.Entry) bool {
	if tags := r.header.Values("If-Match"); len(tags) > 0 {
		return !matches(tags, e, false)
	}
	since, err := http.ParseTime(r.header.Get("If-Unmodified-Since"))
	return err == nil && e != nil && modified(e).After(since)
}

// known reports whether If-None-Match or, for a read, If-Modified-Since fails: the member has this version already.
func (r request) known(e *backend.Entry) bool {
	if tags := r.header.Values("If-None-Match"); len(tags) > 0 {
		return matches(tags, e, true)
	}
	since, err := http.ParseTime(r.header.Get("If-Modified-Since"))
	read := r.method == http.MethodGet || r.method == http.MethodHead
	return err == nil && read && !e.Modified.IsZero() && !modified(e).After(since)
}

// checkConditions is for a request that changes something.
func (r request) checkConditions(e *backend.Entry) error {
	if r.stale(e) || r.known(e) {
		return errPrecondition
	}
	return nil
}

// rangeApplies reports whether If-Range is absent or holds.
func (r request) rangeApplies(e *backend.Entry) bool {
	validator := r.header.Get("If-Range")
	if date, err := http.ParseTime(validator); err == nil {
		return date.Equal(modified(e))
	}
	return validator == "" || (validator != "*" && matches([]string{validator}, e, false))
}

func matches(lists []string, e *backend.Entry, weakly bool) bool {
	if e == nil {
		return false
	}
	own, weak := strings.CutPrefix(entityTag(e), "W/")
	for tag := range strings.SplitSeq(strings.Join(lists, ","), ",") {
		tag, weakTag := strings.CutPrefix(strings.TrimSpace(tag), "W/")
		if tag == "*" || (own != "" && tag == own && (weakly || (!weak && !weakTag))) {
			return true
		}
	}
	return false
}

// entityTag adds the quotes that some servers leave out.
func entityTag(e *backend.Entry) string {
	if e.ETag == "" || strings.HasSuffix(e.ETag, `"`) {
		return e.ETag
	}
	return `"` + e.ETag + `"`
}

// modified is the time as HTTP can tell it.
func modified(e *backend.Entry) time.Time { return e.Modified.UTC().Truncate(time.Second) }

// A version is what shows that a file has changed. A directory has only its kind.
type version struct {
	isDir          bool
	size, modified int64
	etag           string
}

func versionOf(e *backend.Entry) version {
	if e.IsDir {
		return version{isDir: true}
	}
	return version{size: e.Size, modified: e.Modified.Unix(), etag: e.ETag}
}
