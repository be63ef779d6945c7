package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCheckedInStubsAreFresh(t *testing.T) {
	want, err := generate(os.DirFS("../../wsdl"))
	require.NoError(t, err)
	got, err := generatedFiles("../../pkg/stubs")
	require.NoError(t, err)
	for name := range want {
		require.Equal(t, want[name], got[name], "%s is stale; run go generate ./...", name)
	}
	require.Len(t, got, len(want), "a generated file has lost its contract; run go generate ./...")
}
