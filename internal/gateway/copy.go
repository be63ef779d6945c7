package gateway

import (
	"errors"
	"net/http"
	"strings"

	"github.com/gridshare/gridshare/internal/refusal"
)

// moveOrCopy leaves a MOVE, and the COPY of a directory, to the storage.
func (t *transfer) moveOrCopy() (reply, error) {
	r := t.request
	found, err := t.storage.do(t.ctx, call{method: http.MethodHead, at: r.destination})
	if err != nil {
		return reply{}, err
	}
	discard(found)
	exists := succeeded(found)
	if exists && r.header.Get("Overwrite") == "F" { // XRootD ignores the header
		return reply{status: http.StatusPreconditionFailed, header: http.Header{}, text: "the destination exists, and Overwrite is F"}, nil
	}
	if r.method == methodCopy {
		if directory, err := t.storage.isDirectory(t.ctx, r.at); err != nil && !errors.Is(err, errNothingThere) {
			return reply{}, err
		} else if !directory {
			return t.copyFile(exists)
		}
	}
	destination := r.destination.url()
	header := r.header.Clone()
	header.Set("Destination", destination.String())
	if strings.HasPrefix(strings.ToLower(found.Header.Get("Server")), "xrootd") {
		// XRootD does not undo escapes here, so with them it would reach another name, even another directory.
		if last := destination.Path[len(destination.Path)-1]; last <= ' ' || last > '~' { // it would be trimmed off
			return reply{}, refusal.UnsafePath.Errorf("XRootD cannot rename to a name that ends in a space or a character beyond ASCII")
		}
		header.Set("Destination", "https://"+destination.Host+destination.Path)
	}
	return t.relay(t.storage.do(t.ctx, call{method: r.method, at: r.at, header: header})) //nolint:bodyclose // relay closes it
}

// copyFile reads a file and writes it back. Grid storage takes the COPY of a file for a third-party transfer, which it
// makes under a credential of its own choosing, beyond the reach of a revocation.
func (t *transfer) copyFile(replaces bool) (reply, error) {
	r := t.request
	source, err := t.storage.do(t.ctx, call{method: http.MethodGet, at: r.at, header: pick(r.header, conditionHeaders)})
	switch {
	case err != nil:
		return reply{}, err
	case source.StatusCode >= http.StatusBadRequest:
		return t.relay(source, nil)
	}
	defer source.Body.Close()
	if source.StatusCode == http.StatusNotModified {
		return reply{status: http.StatusPreconditionFailed, header: http.Header{}, text: "the source does not meet the request's conditions"}, nil
	} else if source.StatusCode != http.StatusOK {
		return reply{}, refusal.BadStorageAnswer.Errorf("the storage answered %s when the source was read", statusText(source))
	}
	header := pick(source.Header, []string{"Content-Type", "Content-Encoding"})
	if r.header.Get("Overwrite") == "F" {
		header.Set("If-None-Match", "*")
	}
	unblock := func() { _ = source.Body.Close() }
	copied, err := t.relay(t.storage.put(t.ctx, r.destination, header, metered{source.Body, t}, source.ContentLength, unblock)) //nolint:bodyclose // relay closes it
	switch {
	case err != nil || copied.status >= http.StatusMultiStatus:
	case replaces:
		copied.status = http.StatusNoContent
	default:
		copied.status = http.StatusCreated
	}
	return copied, err
}
