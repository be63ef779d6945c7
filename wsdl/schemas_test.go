package wsdl

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestFilesOfOneNamespaceMustAgreeOnPrefixes(t *testing.T) {
	dir := fstest.MapFS{
		"a.xsd": {Data: []byte(`<schema targetNamespace="urn:a" xmlns:p="urn:p"><include/></schema>`)},
		"b.xsd": {Data: []byte(`<schema targetNamespace="urn:a" xmlns:p="urn:p"/>`)},
	}
	schemas, err := mergeSchemas(dir)
	require.NoError(t, err)
	require.Len(t, schemas, 1)
	require.Equal(t, "b.xsd", schemas[0].name)

	dir["c.xsd"] = &fstest.MapFile{Data: []byte(`<schema targetNamespace="urn:a" xmlns:p="urn:q"/>`)}
	_, err = mergeSchemas(dir)
	require.EqualError(t, err, "c.xsd: xmlns:p differs from that of b.xsd")
}
