package console

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
)

func FuzzInert(f *testing.F) {
	for _, seed := range []string{"/CN=Alice", "=1+1", "+1", "-1", "@SUM(A1)", " \t=1", "a;=1", "a;\"=1", "a\n\r\n=1", "a;;=1;@2", "＝1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		safe := escapeFormulas(cell)
		for _, part := range strings.FieldsFunc(safe, func(r rune) bool { return strings.ContainsRune(";\t\r\n", r) }) {
			first, _ := utf8.DecodeRuneInString(strings.TrimLeft(part, " \"\u00a0"))
			assert.NotContains(t, "=+-@＝", string(first), "%q", safe)
		}
		assert.Equal(t, strings.ReplaceAll(cell, "'", ""), strings.ReplaceAll(safe, "'", ""), "only apostrophes are added")
	})
}

func TestDistancesInTime(t *testing.T) {
	v := visit{Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	for distance, want := range map[time.Duration]string{
		0: "just now", 59 * time.Second: "in under a minute", time.Minute: "in 1 minute", -119 * time.Minute: "119 minutes ago",
		47*time.Hour + 59*time.Minute: "in 47 hours", 5*day - time.Second: "in 4 days",
	} {
		assert.Equal(t, want, v.When(v.Now.Add(distance)).Relative)
	}
}
