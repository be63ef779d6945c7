package services_test

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/ws/porttype"
)

func TestTheReferenceNamesEveryOperationAndCode(t *testing.T) {
	reference, err := os.ReadFile("../../docs/soap.md")
	require.NoError(t, err)
	var names []string

	portTypes, err := porttype.Load(os.DirFS("../../wsdl"))
	require.NoError(t, err)
	for _, port := range portTypes {
		for _, operation := range port.Operations() {
			names = append(names, operation.Name)
		}
	}
	sources, err := filepath.Glob("../refusal/*.go")
	require.NoError(t, err)
	for _, file := range sources {
		source, err := os.ReadFile(file)
		require.NoError(t, err)
		for _, code := range regexp.MustCompile(`Code\{"(\w+)"`).FindAllSubmatch(source, -1) {
			names = append(names, string(code[1]))
		}
	}

	require.Subset(t, names, []string{"AskPermission", "NotMember"})
	for _, name := range names {
		assert.True(t, regexp.MustCompile("`"+name+"`").Match(reference), "docs/soap.md lacks %s", name)
	}
}
