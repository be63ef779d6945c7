// Package schematest checks XML with xmllint, against the schemas that the container serves and against
// the official ones of OASIS and the W3C.
package schematest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/wsdl"
)

// A Schema is a set of schemas, ready for xmllint.
type Schema struct {
	xmllint string
	root    string // the file that imports the rest
	catalog string
}

// Ours returns the served schemas. They describe the elements in a body or a fault's detail, but no envelope.
func Ours(t testing.TB) Schema {
	t.Helper()
	s := Schema{xmllint: testenv.Tool(t, "xmllint"), root: filepath.Join(t.TempDir(), "root.xsd")}
	s.write(t, "", func(string) bool { return true })
	return s
}

// Official returns the official schemas, SOAP envelopes and WSDL included, with ours for only the namespaces
// that they lack.
func Official(t testing.TB) Schema {
	t.Helper()
	standards := Standards(t)
	s := Schema{testenv.Tool(t, "xmllint"), filepath.Join(t.TempDir(), "root.xsd"), filepath.Join(standards, "catalog.xml")}
	// xmllint keeps the first schema that it meets for a namespace.
	first := fmt.Sprintf(`<xsd:import namespace="urn:standards:all" schemaLocation=%q/>`, filepath.Join(standards, "all.xsd"))
	s.write(t, first, func(name string) bool { return name == "gridshare.xsd" || name == "delegation.xsd" })
	return s
}

// Standards returns the directory of the official schemas, which GRIDSHARE_STANDARDS names. They are not ours to
// distribute, so without them the test is skipped, even in CI.
func Standards(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("GRIDSHARE_STANDARDS")
	if dir == "" {
		t.Skip("GRIDSHARE_STANDARDS does not name the official schemas")
	}
	require.FileExists(t, filepath.Join(dir, "all.xsd"), "GRIDSHARE_STANDARDS must be the absolute path of the official schemas")
	return dir
}

var importPattern = regexp.MustCompile(`<xsd:import namespace="[^"]+" schemaLocation="served\?xsd=([^"]+)"/>`)

// write saves the wanted schemas under their names, and a root that imports them.
func (s Schema) write(t testing.TB, imports string, wanted func(name string) bool) {
	t.Helper()
	fetch := func(service, query string) string {
		document, err := wsdl.Service{Name: service, Address: "served"}.Document(query)
		require.NoError(t, err)
		return string(document)
	}
	save := func(path, text string) {
		require.NoError(t, os.WriteFile(path, []byte(strings.ReplaceAll(text, "served?xsd=", "")), 0o600))
	}
	for _, service := range []string{"DynamicGroupService", "DelegationService"} { // between them, every schema
		for _, match := range importPattern.FindAllStringSubmatch(fetch(service, "wsdl"), -1) {
			if name := match[1]; wanted(name) {
				imports += match[0]
				save(filepath.Join(filepath.Dir(s.root), name), fetch(service, "xsd="+name))
			}
		}
	}
	save(s.root, fmt.Sprintf(`<xsd:schema xmlns:xsd=%q>%s</xsd:schema>`, porttype.XSD, imports))
}

// Validate returns xmllint's complaints unless every document is valid. The keys label the documents in them.
func (s Schema) Validate(t testing.TB, documents map[string][]byte) error {
	t.Helper()
	require.NotEmpty(t, documents)
	cmd := exec.CommandContext(t.Context(), s.xmllint, "--nonet", "--noout", "--schema", s.root)
	cmd.Dir = t.TempDir()
	cmd.Env = append(os.Environ(), "XML_CATALOG_FILES="+s.catalog)
	for label, document := range documents {
		file, err := os.CreateTemp(cmd.Dir, unsafeInFileName.ReplaceAllString(label, "_")+".*.xml")
		require.NoError(t, err)
		_, err = file.Write(document)
		require.NoError(t, err)
		require.NoError(t, file.Close())
		cmd.Args = append(cmd.Args, filepath.Base(file.Name()))
	}
	output, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("xmllint: %w\n%s", err, chatter.ReplaceAll(output, nil))
	}
	return nil
}

var (
	unsafeInFileName = regexp.MustCompile(`\W`)
	chatter          = regexp.MustCompile(`(?m)^.*( validates|Skipping import.*)\n`)
)
