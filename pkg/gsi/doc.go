// Package gsi implements the Grid Security Infrastructure: distinguished names, credential files,
// RFC 3820 proxy certificates, directories of trusted CAs, grid-mapfiles and VOMS attributes.
//
// A client finds its [Credential] with [DefaultPaths]. A server verifies a caller's chain against
// its trusted CAs, and knows the caller by her [DN].
package gsi
