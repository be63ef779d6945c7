package soap

import (
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// multipartType is the media type of MTOM, and of SOAP with attachments.
const multipartType = "multipart/related"

// content is what HTTP's headers say about a message.
type content struct {
	version         Version // a guess, until the envelope has been read
	charset, action string
	coding          string // a key of decompressors, or empty
	boundary        string // empty unless the body is multipart
}

var decompressors = map[string]func(body []byte) (io.Reader, error){"gzip": gunzip, "x-gzip": gunzip, "deflate": inflate}

func gunzip(body []byte) (io.Reader, error) { return gzip.NewReader(bytes.NewReader(body)) }

// inflate reads HTTP's "deflate" with its zlib header, and also without, as .NET sends it.
func inflate(body []byte) (io.Reader, error) {
	if r, err := zlib.NewReader(bytes.NewReader(body)); !errors.Is(err, zlib.ErrHeader) {
		return r, err
	}
	return flate.NewReader(bytes.NewReader(body)), nil
}

// readContent accepts only the media types of SOAP. A browser lets any web page post plain text or a form
// to any server, with the user's certificate.
func readContent(header http.Header) (content, error) {
	contentType := header.Get("Content-Type")
	mediaType, params, err := mime.ParseMediaType(contentType)
	c := content{charset: params["charset"], action: cmp.Or(params["action"], strings.Trim(header.Get("SOAPAction"), `"`))}
	if mediaType == V12.mediaType() || strings.HasPrefix(params["start-info"], V12.mediaType()) {
		c.version = V12
	}
	if mediaType == multipartType {
		c.boundary = params["boundary"]
	}
	if coding := strings.ToLower(strings.Join(header.Values("Content-Encoding"), ", ")); coding != "identity" {
		c.coding = coding
	}
	switch {
	case !slices.Contains([]string{V11.mediaType(), V12.mediaType(), "application/xml", multipartType}, mediaType):
		return c, fmt.Errorf("%w: Content-Type is %.80q, not text/xml or application/soap+xml", ErrMediaType, contentType)
	case err != nil:
		return c, fmt.Errorf("%w: cannot read the parameters of Content-Type %.200q; put quotes around the action", ErrMediaType, contentType)
	case mediaType == multipartType && c.boundary == "":
		return c, fmt.Errorf("%w: Content-Type %.200q names no boundary", ErrMediaType, contentType)
	case c.coding != "" && decompressors[c.coding] == nil:
		return c, fmt.Errorf("%w: Content-Encoding %.40q is not supported; use gzip, deflate or none", ErrMediaType, c.coding)
	}
	return c, nil
}

func (c content) isPacked() bool { return c.coding != "" || c.boundary != "" }

// unpack returns the XML in a body, and its charset. The limit on size holds again after decompression.
func (c content) unpack(body []byte, limits xmltree.Limits) (document []byte, charset string, err error) {
	if c.coding != "" {
		var r io.Reader
		if r, err = decompressors[c.coding](body); err == nil {
			body, err = xmltree.ReadBytes(r, limits)
		}
		if errors.Is(err, xmltree.ErrTooLarge) {
			return nil, "", fmt.Errorf("%w once decompressed", err)
		} else if err != nil {
			return nil, "", fmt.Errorf("%w: it is not the %s that Content-Encoding says: %w", ErrPacking, c.coding, err)
		}
	}
	if c.boundary == "" {
		return body, c.charset, nil
	}
	return onlyPart(multipart.NewReader(bytes.NewReader(body), c.boundary))
}

// onlyPart returns the envelope of a message without attachments, which a toolkit with MTOM turned on still wraps in MIME.
func onlyPart(parts *multipart.Reader) (document []byte, charset string, err error) {
	part, err := parts.NextPart()
	if err == nil {
		document, err = io.ReadAll(part)
	}
	if err != nil {
		return nil, "", fmt.Errorf("%w: bad MIME: %.200s", ErrPacking, err.Error())
	}
	if _, err := parts.NextPart(); !errors.Is(err, io.EOF) {
		return nil, "", fmt.Errorf("%w: no operation takes an attachment; send the envelope as the only part", ErrPacking)
	}
	_, params, _ := mime.ParseMediaType(part.Header.Get("Content-Type")) // without a charset, the XML says its own
	return document, params["charset"], nil
}
