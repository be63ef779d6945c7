package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCheckedInStubsAreFresh(t *testing.T) {
	want, err := generate(os.DirFS("../../../wsdl"))
	require.NoError(t, err)
	got, err := generatedFiles("../../../pkg/stubs")
	require.NoError(t, err)
	for name := range want {
		require.Equal(t, want[name], got[name], "%s is stale; run go generate ./...", name)
	}
	require.Len(t, got, len(want), "a generated file has lost its contract; run go generate ./...")
}

func TestRunReplacesOnlyGeneratedFiles(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "gone.xsd.go"), []byte(header), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "mine.go"), []byte("package stubs"), 0o600))

	require.ErrorContains(t, run(t.TempDir(), dir), "no file matches *.xsd")
	assert.FileExists(t, filepath.Join(dir, "gone.xsd.go"))

	require.NoError(t, run("../../../wsdl", dir))
	assert.NoFileExists(t, filepath.Join(dir, "gone.xsd.go"))
	assert.FileExists(t, filepath.Join(dir, "mine.go"))
	assert.FileExists(t, filepath.Join(dir, "gridshare.xsd.go"))
}

// changedContracts returns the contracts with one piece of one file replaced.
func changedContracts(t *testing.T, file, before, after string) fstest.MapFS {
	t.Helper()
	contracts := fstest.MapFS{}
	names, err := filepath.Glob("../../../wsdl/*.[xw]sd*")
	require.NoError(t, err)
	for _, name := range names {
		text, err := os.ReadFile(name)
		require.NoError(t, err)
		contracts[filepath.Base(name)] = &fstest.MapFile{Data: text}
	}
	require.Contains(t, string(contracts[file].Data), before)
	contracts[file].Data = []byte(strings.Replace(string(contracts[file].Data), before, after, 1))
	return contracts
}

func TestALaterOperationGetsAnInterfaceOfItsOwn(t *testing.T) {
	files, err := generate(changedContracts(t, "index.wsdl", `<operation name="Add"`, `<operation derive:since="9" name="Add"`))
	require.NoError(t, err)
	first, later, _ := strings.Cut(files["index.wsdl.go"], "type IndexV9Server interface {\n\tIndex")
	assert.Contains(t, first, "\tFindGroups(ctx")
	assert.NotContains(t, first, "\tAdd(ctx")
	assert.Contains(t, later, "\tAdd(ctx")
	assert.Contains(t, later, "func IndexV9Handlers(s IndexV9Server)")
	assert.Contains(t, later, "func (c *IndexClient) Add(")
}

func TestWhatIsNotSupportedStopsTheGenerator(t *testing.T) {
	const field, input = `<xsd:element name="PageSize" type="xsd:int" minOccurs="0"/>`, `<input message="gs:FindGroupsRequest"/>`
	for _, change := range []struct{ file, old, new, want string }{
		{"index.xsd", field, `<xsd:choice/>`, "FindGroupsType: xsd:choice is not supported in xsd:sequence"},
		{"index.xsd", field, `<xsd:element name="A" type="xsd:int" default="1"/>`, "the attribute default of xsd:element is not supported"},
		{"index.xsd", field, `<xsd:element name="A" type="xsd:float"/>`, "float\" is not defined, or not supported"},
		{"index.xsd", field, `<xsd:element name="A" type="xsd:int" maxOccurs="3"/>`, "A: the range 1..3 is not supported"},
		{"index.xsd", field, `<xsd:element name="A" type="xsd:int" nillable="true"/>`, "A: nillable is not supported for int"},
		{"index.xsd", field, `<xsd:element name="A" type="x:int"/>`, "undeclared namespace prefix"},
		{"index.xsd", field, `<xsd:element ref="gs:A"/>`, "element A is not defined"},
		{"index.xsd", field, `<xsd:any/>`, "xsd:any must come last"},
		{"index.xsd", `</xsd:schema>`, `<xsd:group name="A"/></xsd:schema>`, "xsd:group is not supported"},
		{"index.xsd", `</xsd:schema>`, `<xsd:element name="Entry" type="xsd:int"/></xsd:schema>`, "Entry is also defined in"},
		{"index.xsd", `</xsd:schema>`, `<xsd:complexType name="A"/></xsd:schema>`, "the type A must end in Type"},
		{"gridshare.xsd", `<xsd:enumeration value="open"/>`, `<xsd:pattern value="o"/>`, "xsd:pattern is not supported"},
		{"index.wsdl", input, ``, "operation FindGroups has no input"},
		{"index.wsdl", input, `<input message="gs:A"/>`, "message A is not defined"},
		{"index.wsdl", input, `<input message="gs:AddRequest"/>`, "the element of AddRequest must be named FindGroups"},
		{"index.wsdl", `element="gs:FindGroups"`, `type="xsd:int"`, "needs exactly one part, with an element"},
		{"index.wsdl", `name="AddRequest"`, `name="DestroyRequest"`, "message DestroyRequest is defined twice"},
		{"index.wsdl", `extends="ResourceProperties"`, `extends="Index"`, "must be a port type that extends no other"},
		{"index.wsdl", `derive:service=`, `derive:servce=`, "derive:servce is not supported"},
		{"index.wsdl", `name="Add"`, `name="Add" derive:snce="2"`, "derive:snce is not supported"},
		{"index.wsdl", `name="Add"`, `name="Add" derive:since="v2"`, "must be a version number"},
		{"wsrf.wsdl", `name="Destroy"`, `name="Destroy" derive:since="2"`, "cannot have versions"},
		{"index.wsdl", `</definitions>`, `<binding/></definitions>`, "index.wsdl: binding is not supported"},
	} {
		_, err := generate(changedContracts(t, change.file, change.old, change.new))
		require.ErrorContains(t, err, change.want)
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string]string{"Borrower": "Borrowers", "Match": "Matches", "Entry": "Entries", "Key": "Keys", "Needs": "Needs"} {
		assert.Equal(t, want, plural(name))
	}
	for name, want := range map[string]string{"ID": "id", "FQANs": "fqans", "HTTPStatus": "http_status", "MemberEPR": "member_epr"} {
		assert.Equal(t, want, snake(name))
	}
}
