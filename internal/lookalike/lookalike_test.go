package lookalike

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOutlines(t *testing.T) {
	bill, plain := Outline("Bill Morn")
	assert.True(t, plain)
	for _, twin := range []string{"bill morn", "BiII Mom", "Bi11 M0rn", "Bíll Morn.", "Ｂill  Morn"} {
		shape, _ := Outline(twin)
		assert.Equal(t, bill, shape, twin)
	}
	for name, want := range map[string]bool{
		"José O'Neil-Smith": true, strings.Repeat("a", 64): true,
		"Вill": false, "": false, "...": false, "Bob (you)": false, "/CN=Bob": false, "Every member": false, strings.Repeat("a", 65): false,
	} {
		_, plain := Outline(name)
		assert.Equal(t, want, plain, name)
	}
}
