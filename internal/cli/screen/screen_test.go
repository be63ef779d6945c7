package screen

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

func TestWrap(t *testing.T) {
	for name, test := range map[string]struct {
		text string
		long LongWords
		want []string
	}{
		"what fits is untouched": {"  two  spaces", Break, []string{"  two  spaces"}},
		"at spaces":              {"  one two three four five six", Break, []string{"  one two three four", "> five six"}},
		"wide characters":        {"光学光学光学 光学光学光学", Break, []string{"光学光学光学", "> 光学光学光学"}},
		"a URL, at a slash":      {"https://example.org/data/run1", Break, []string{"https://example.org/", "> data/run1"}},
		"a URL to copy":          {"see https://example.org/data/run1 now", Overflow, []string{"see", "> https://example.org/data/run1", "> now"}},
		"a glued DN":             {"removed " + Glue("/CN=Bob Example"), Overflow, []string{"removed", "> /CN=Bob Example"}},
		"a command":              {"go on with: gridshare join optics", Overflow, []string{"go on with:", "> gridshare join optics"}},
	} {
		assert.Equal(t, test.want, Wrap(test.text, 20, "> ", test.long), name)
	}
	assert.Equal(t, []string{"go on with:", `gridshare confirm \`, "  optics --dry-run"},
		Wrap("go on with: gridshare confirm optics --dry-run", 20, "", Break))
}

func loans(resource string) Table {
	return Table{
		Columns: []Column{{"LOAN", Stays}, {"GROUP", Optional}, {"RESOURCE", Beneath}, {"FROM", Optional}, {"REFUSAL", Stays}, {"BY", Stays}},
		Rows:    [][]Cell{{{"8a6b1c07", Good}, {Text: "optics"}, {Text: resource}, {Text: "192.0.2.1"}, {}, {Text: "山田 太郎"}}},
		Long:    Break,
	}
}

func TestATableGivesUpAsLittleAsItCan(t *testing.T) {
	const resource = "gsiftp://se.example.org/data"
	for width, want := range map[int]struct{ lines, hidden []string }{
		80: {lines: []string{
			"LOAN      GROUP   RESOURCE                      FROM       REFUSAL  BY",
			"8a6b1c07  optics  gsiftp://se.example.org/data  192.0.2.1  -        山田 太郎"}},
		70: {lines: []string{
			"LOAN      GROUP   RESOURCE                      FROM       BY",
			"8a6b1c07  optics  gsiftp://se.example.org/data  192.0.2.1  山田 太郎"}},
		60: {hidden: []string{"FROM"}, lines: []string{
			"LOAN      GROUP   RESOURCE                      BY",
			"8a6b1c07  optics  gsiftp://se.example.org/data  山田 太郎"}},
		40: {lines: []string{
			"LOAN      GROUP   FROM       BY",
			"8a6b1c07  optics  192.0.2.1  山田 太郎",
			"    gsiftp://se.example.org/data"}},
	} {
		lines, hidden := Screen{Width: width}.Fit(loans(resource))
		assert.Equal(t, want.lines, lines, width)
		assert.Equal(t, want.hidden, hidden, width)
	}
}

func TestAnyTableFitsAndLosesNoLetter(t *testing.T) {
	colour := regexp.MustCompile("\x1b\\[[0-9]*m")
	text := rapid.StringOfN(rapid.RuneFrom([]rune("xxxx/ 光")), 0, 120, -1)
	rapid.Check(t, func(t *rapid.T) {
		table := Table{Long: Break}
		for range rapid.IntRange(1, 6).Draw(t, "columns") {
			table.Columns = append(table.Columns, Column{"TITLE", rapid.SampledFrom([]Place{Stays, Beneath}).Draw(t, "place")})
		}
		table.Columns[0].Place = Stays
		var all string
		for range 2 {
			var row []Cell
			for range table.Columns {
				row = append(row, Cell{text.Draw(t, "cell"), Bad})
				all += row[len(row)-1].Text
			}
			table.Rows = append(table.Rows, row)
		}
		s := Screen{Width: rapid.IntRange(minWidth, 130).Draw(t, "width"), Color: true}
		lines, _ := s.Fit(table)
		for _, line := range lines {
			require.LessOrEqual(t, width(colour.ReplaceAllString(line, "")), s.Width, line)
		}
		for _, letter := range []string{"x", "/", "光"} {
			require.Equal(t, strings.Count(all, letter), strings.Count(strings.Join(lines, ""), letter), letter)
		}
	})
}

func TestAContinuedCommandMeansTheSameToAShell(t *testing.T) {
	args := []string{
		"member", "add", "optics", "/DC=org/O=A long name of an institute/OU=O'Neil's lab!/CN=" + strings.Repeat(`\xE5\xB1\xB1`, 6),
		"gsiftp://se.example.org/" + strings.Repeat("d", 90), "two  spaces", strings.Repeat("光", 50),
	}
	var script, want strings.Builder
	script.WriteString(`gridshare() { printf '%s\n' "$@"; }` + "\n")
	for limit := minWidth; limit <= 80; limit++ {
		for _, line := range Command(shell.Gridshare(args...), limit, "    ") {
			require.LessOrEqual(t, width(line), limit, line)
			script.WriteString(line + "\n")
		}
		want.WriteString(strings.Join(args, "\n") + "\n")
	}
	got, err := exec.CommandContext(t.Context(), testenv.Tool(t, "sh"), "-c", script.String()).Output()
	require.NoError(t, err)
	assert.Equal(t, want.String(), string(got))
}
