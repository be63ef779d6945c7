package dav

import (
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const directory = "/gateway/g/se:443/data/"

func multistatus(responses ...string) string {
	return `<?xml version="1.0"?><D:multistatus xmlns:D="DAV:">` + strings.Join(responses, "\n") + `</D:multistatus>`
}

func listed(href, properties string) string {
	return `<D:response><D:href>` + href + `</D:href><D:propstat><D:prop>` + properties +
		`</D:prop><D:status>HTTP/1.1 200 OK</D:status></D:propstat></D:response>`
}

const collection = `<D:resourcetype><D:collection/></D:resourcetype>`

var ordinaryListing = multistatus(
	listed("https://gateway.example.org"+directory, collection),
	listed(directory+"raw/", collection+`<D:getcontentlength>4096</D:getcontentlength>`),
	listed(directory+"100%25%20R&amp;D%3F", `<D:getcontentlength> 7 </D:getcontentlength><D:getetag>"x"</D:getetag>`+
		`<D:getlastmodified>Tue, 15 Jan 2030 12:00:00 GMT</D:getlastmodified>`),
	`<D:response><D:href>`+directory+`sizeless</D:href><D:propstat><D:prop><D:getcontentlength>0</D:getcontentlength></D:prop>`+
		`<D:status>HTTP/1.1 404 Not Found</D:status></D:propstat></D:response>`,
	`<D:response><D:href>`+directory+`link</D:href><D:status>HTTP/1.1 403 Forbidden</D:status>`+
		`<D:responsedescription>it leads out</D:responsedescription></D:response>`,
	`<D:response><D:href>`+directory+`odd</D:href><D:responsedescription>unsafe name</D:responsedescription></D:response>`,
)

var strayHrefs = []string{
	directory + "..", directory + "%2e%2e", directory + "../up", directory + "a%2Fb", directory + "..%2F..%2Fup", directory + "a/b",
	directory + "nul%00", directory + ".", "/etc/passwd", "https://other.example.org/x", "relative", "", directory,
}

func TestAListingIsReadAsItIs(t *testing.T) {
	self, entries, err := readListing(strings.NewReader(ordinaryListing), directory)
	require.NoError(t, err)
	assert.True(t, self.IsDir)
	assert.Equal(t, []Entry{
		{Name: "100% R&D?", Size: 7, ETag: `"x"`, Modified: time.Date(2030, 1, 15, 12, 0, 0, 0, time.UTC)},
		{Name: "link", Size: UnknownSize, Err: &StatusError{Status: http.StatusForbidden, Message: "it leads out"}},
		{Name: "odd", Size: UnknownSize, Err: &StatusError{Status: http.StatusOK, Message: "unsafe name"}},
		{Name: "raw", IsDir: true, Size: UnknownSize},
		{Name: "sizeless", Size: UnknownSize},
	}, entries)
}

func TestAnEntryThatIsNotInTheDirectoryIsMarkedAndKept(t *testing.T) {
	for _, href := range strayHrefs {
		_, entries, err := readListing(strings.NewReader(multistatus(listed(directory, collection), listed(href, ""))), directory)
		require.NoError(t, err, href)
		require.Len(t, entries, 1, href)
		assert.Error(t, entries[0].Err, href)
	}
}

func TestABrokenListingIsNoShortOne(t *testing.T) {
	for name, text := range map[string]string{
		"cut between entries": strings.TrimSuffix(ordinaryListing, "</D:multistatus>"),
		"cut in an entry":     ordinaryListing[:len(ordinaryListing)/2],
		"a page":              "<html><body/></html>",
		"nothing":             "",
		"no entry":            multistatus(),
		"an endless entry":    multistatus(listed(directory+strings.Repeat("a", 2*maxEntryBytes), "")),
	} {
		_, _, err := readListing(strings.NewReader(text), directory)
		assert.Error(t, err, name)
	}
}

// Whatever a listing says, each entry that may be used has a name of its own in the directory.
func FuzzListing(f *testing.F) {
	f.Add(ordinaryListing)
	f.Add(multistatus(listed(directory+"twice", ""), listed(directory+"%74wice/", collection)))
	for _, href := range strayHrefs {
		f.Add(multistatus(listed(href, "")))
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, entries, _ := readListing(strings.NewReader(text), directory)
		seen := map[string]bool{}
		for _, entry := range entries {
			if entry.Err != nil {
				continue
			}
			require.Equal(t, "/target/"+entry.Name, filepath.Join("/target", entry.Name))
			require.Equal(t, "/target", filepath.Dir("/target/"+entry.Name))
			require.Equal(t, []string{"data", entry.Name}, splitPath(string(Address("/data").Child(entry.Name))))
			require.False(t, seen[entry.Name], "twice: %q", entry.Name)
			require.GreaterOrEqual(t, entry.Size, int64(UnknownSize))
			seen[entry.Name] = true
		}
	})
}

func TestChecksumsAreReadAsServersWriteThem(t *testing.T) {
	sum := md5.Sum([]byte("abc"))
	for _, digest := range []string{
		"adler32=024d0127", "ADLER32=24D0127", "crc32c=1234, adler32=024d0127",
		"md5=" + base64.StdEncoding.EncodeToString(sum[:]), "MD5=" + hex.EncodeToString(sum[:]),
		"sha-256=ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=",
	} {
		checksum := readChecksum(http.Header{"Digest": {digest}})
		require.False(t, checksum.IsZero(), digest)
		for content, want := range map[string]bool{"abc": true, "abd": false} {
			got, err := checksum.Matches(strings.NewReader(content))
			require.NoError(t, err)
			assert.Equal(t, want, got, digest)
		}
	}
	for _, digest := range []string{"", "adler32=", "crc32c=1234", "md5=AAAA"} {
		assert.True(t, readChecksum(http.Header{"Digest": {digest}}).IsZero(), digest)
	}
}
