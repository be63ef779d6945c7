package gatewaytest

import (
	"errors"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"os"
	"strings"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// testStatuses follows RFC 4918, sections 9.1 to 9.9.
func testStatuses(s scene) {
	s.make("f", "file", "g", "other", "d/x", "in d", "d/sub/y", "in sub", "e/z", "in e")
	before := s.stored("")
	for _, refused := range []struct {
		status  int
		request string // a method, a path, and headers, with | between them
	}{
		{404, "GET|/missing"}, {404, "HEAD|/missing"}, {404, "GET|/f/x"}, {404, "PROPFIND|/missing|Depth: 0"},
		{403, "PROPFIND|/d|Depth: infinity"}, {404, "DELETE|/missing"}, {412, `DELETE|/f|If-Match: "other"`},
		{405, "MKCOL|/d"}, {405, "MKCOL|/f"}, {405, "MKCOL|/"}, {409, "MKCOL|/missing/d"}, {409, "MKCOL|/f/d"},
		{405, "PUT|/d"}, {409, "PUT|/f/x"}, {412, "PUT|/f|If-None-Match: *"}, {412, "PUT|/new|If-Match: *"},
		{412, "PUT|/f|If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT"},
	} {
		fields := strings.Split(refused.request, "|")
		s.want(refused.status, fields[0], fields[1], "", fields[2:]...)
	}
	s.want(415, "MKCOL", "/new", "<mkcol/>")
	s.want(415, "PUT", "/f", "packed", "Content-Encoding: gzip")
	for _, method := range []string{"COPY", "MOVE"} {
		s.want(404, method, "/missing", "", "Destination: /g")
		s.want(403, method, "/f", "", "Destination: //f")
		s.want(409, method, "/f", "", "Destination: /missing/f")
		s.want(409, method, "/d", "", "Destination: /f/d")
		s.want(412, method, "/f", "", "Destination: /g", "Overwrite: F")
		s.want(412, method, "/d", "", "Destination: /e", "Overwrite: F")
	}
	require.Equal(s.t, before, s.stored(""), "what is refused changes nothing")

	s.want(201, "PUT", "/new", "")
	s.want(204, "PUT", "/new", "replaced")
	s.want(201, "COPY", "/f", "", "Destination: /copy", "Overwrite: F")
	s.want(204, "COPY", "/g", "", "Destination: /copy")
	s.want(201, "COPY", "/d", "", "Destination: /shallow", "Depth: 0")
	assert.Empty(s.t, s.stored("shallow"))
	s.want(204, "COPY", "/d/", "", "Destination: /e/")
	s.want(204, "MOVE", "/e", "", "Destination: /f", "Overwrite: T")
	s.want(204, "MOVE", "/g", "", "Destination: /shallow")
	s.want(204, "MOVE", "/f/sub/y", "", "Destination: /copy")
	s.want(204, "MOVE", "/new", "", "Destination: /f/x")
	s.want(204, "DELETE", "/d", "")
	assert.Equal(s.t, map[string]string{"copy": "in sub", "f/x": "replaced", "shallow": "other"}, s.stored(""))

	require.NoError(s.t, os.Chmod(s.Dir+"/f", 0o555)) // the lender may write its files, and make no others
	s.want(204, "PUT", "/f/x", "in place")
	require.NoError(s.t, os.Chmod(s.Dir+"/f", 0o755))
	assert.Equal(s.t, map[string]string{"x": "in place"}, s.stored("f"))
}

func testRanges(s scene) {
	s.make("f", "0123456789", "empty", "")
	for header, want := range map[string][2]string{
		"2-4": {"234", "2-4"}, "7-": {"789", "7-9"}, "0-": {"0123456789", "0-9"}, "-2": {"89", "8-9"}, "8-50": {"89", "8-9"},
		"-50": {"0123456789", "0-9"}, "0-0": {"0", "0-0"}, "9-9,20-30": {"9", "9-9"},
	} {
		got := s.want(206, "GET", "/f", "", "Range: bytes="+header)
		assert.Equal(s.t, []string{want[0], "bytes " + want[1] + "/10"}, []string{got.body, got.header.Get("Content-Range")}, header)
	}
	assert.Equal(s.t, "bytes */10", s.want(416, "GET", "/f", "", "Range: bytes=10-").header.Get("Content-Range"))
	s.want(416, "GET", "/empty", "", "Range: bytes=0-")
	assert.Empty(s.t, s.want(200, "GET", "/empty", "").body)

	several := s.want(206, "GET", "/f", "", "Range: bytes=0-1,8-")
	_, parameters, err := mime.ParseMediaType(several.header.Get("Content-Type"))
	require.NoError(s.t, err)
	parts := multipart.NewReader(strings.NewReader(several.body), parameters["boundary"])
	for _, want := range []string{"bytes 0-1/10 01", "bytes 8-9/10 89"} {
		part, err := parts.NextPart()
		require.NoError(s.t, err)
		content, err := io.ReadAll(part)
		require.NoError(s.t, err)
		assert.Equal(s.t, want, part.Header.Get("Content-Range")+" "+string(content))
	}

	modified := s.want(200, "HEAD", "/f", "").header.Get("Last-Modified")
	s.want(304, "GET", "/f", "", "If-Modified-Since: "+modified)
	assert.Equal(s.t, "789", s.want(206, "GET", "/f", "", "Range: bytes=7-", "If-Range: "+modified).body)
	s.make("f", "abcdefghij")
	require.NoError(s.t, os.Chtimes(s.Dir+"/f", time.Time{}, time.Now().Add(time.Hour)))
	assert.Equal(s.t, "abcdefghij", s.want(200, "GET", "/f", "", "Range: bytes=7-", "If-Range: "+modified).body)
}

func testBrokenUploads(s scene) {
	s.make("f", "precious")
	before := s.stored("")
	for _, path := range []string{"/f", "/new"} {
		s.want(400, "PUT", path, "spoilt", "Digest: adler32=1")
		s.want(400, "PUT", path, "", "Content-MD5: AAAAAAAAAAAAAAAAAAAAAA==")

		// More than the buffers on the way hold, so that the storage has begun to write.
		half := io.MultiReader(strings.NewReader(strings.Repeat("x", 16<<20)), iotest.ErrReader(errors.New("the disk failed")))
		_, err := s.send("PUT", path, half)
		require.Error(s.t, err)
	}
	require.Eventually(s.t, func() bool {
		entries, err := os.ReadDir(s.Dir)
		return err == nil && len(entries) == 1
	}, 20*time.Second, 10*time.Millisecond, "no part is left")
	assert.True(s.t, maps.Equal(before, s.stored("")))
	s.want(204, "PUT", "/f", "Wikipedia", "Digest: ADLER32=11E60398, unknown=x")
}
