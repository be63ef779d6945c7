package tomlfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

type colour string

var errColour = errors.New("want red or green")

func (c *colour) UnmarshalText(text []byte) error {
	if *c = colour(strings.ToLower(string(text))); *c != "red" && *c != "green" {
		return errColour
	}
	return nil
}

type span time.Duration

func (s *span) UnmarshalText(text []byte) error {
	d, err := time.ParseDuration(string(text))
	*s = span(d)
	return err
}

type site struct {
	Name    string              `toml:"name"`
	Colours map[string][]colour `toml:"colours,omitempty"`
}

type limits struct {
	Count uint8   `toml:"count"`
	Rate  float64 `toml:"rate"`
}

type settings struct {
	limits
	Open     bool
	Colour   colour    `toml:"colour"`
	Lifetime *span     `toml:"lifetime"`
	Until    time.Time `toml:"until"`
	Sites    []site    `toml:"site"`
}

func writeTemp(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestRead(t *testing.T) {
	const clean = `open = true
count = 3
rate = 2
colour = "red"
lifetime = "90m"
until = 2030-01-02T03:04:05Z
[[site]]
name = "Genève"
colours = { a = ["red", "green"] }
`
	want := settings{
		limits: limits{Count: 3, Rate: 2}, Open: true, Colour: "red", Lifetime: new(span(90 * time.Minute)),
		Until: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC),
		Sites: []site{{Name: "Genève", Colours: map[string][]colour{"a": {"red", "green"}}}},
	}
	inUTF16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	untidy, err := inUTF16.String(strings.ReplaceAll(clean, "\n", " \t\r\n\t"))
	require.NoError(t, err)
	for _, text := range []string{clean, untidy} {
		var got settings
		require.NoError(t, Read(writeTemp(t, text), &got))
		assert.Equal(t, want, got)
	}
}

func TestReadNamesTheLineAndTheKey(t *testing.T) {
	for text, want := range map[string]string{
		`color = "red"`:                    `:2: unknown key "color"`,
		"[[site]]\nnam = 'x'":              `:3: unknown key "site.nam"`,
		"[[sites]]\nname = 'x'":            `:2: unknown key "sites"`,
		`colour = "blue"`:                  `:2: colour: want red or green`,
		`colour = "RED"`:                   `:2: colour: write it as "red"`,
		`lifetime = 12`:                    `:2: lifetime: want text in quotes`,
		`lifetime = "soon"`:                `:2: lifetime: time: invalid duration "soon"`,
		`open = "yes"`:                     `:2: open: want true or false, without quotes`,
		`count = "3"`:                      `:2: count: want a whole number, without quotes`,
		`count = 300`:                      `:2: integer value 300 cannot be stored in uint8`,
		`rate = "1"`:                       `:2: rate: want a number, without quotes`,
		`site = "x"`:                       `:2: site: want a list in square brackets`,
		`site = ["x"]`:                     `:2: site: want a table`,
		"[site]\nname = 1":                 `:3: site.name: want text in quotes`,
		"[[site]]\ncolours.\"\\n\" = 1":    `:3: "site.colours.\n": want a list in square brackets`,
		"[[site]]\ncolours.a = [\n'pink']": `:4: site.colours.a: want red or green`,
		"site = [{colours = {a = ['']}}]":  `:2: site.colours.a: want red or green`,
		"count = 1\ncount = 2":             `:3: key count is already defined`,
		`colour = "red`:                    `:2: `,
		"count =\u00A01":                   `:2: unexpected character U+00A0`,
		`colour = “red”`:                   `:2: unexpected character U+201C '“'`,
		`colour = red`:                     `:2: `,
	} {
		path := writeTemp(t, "# settings\r\n"+text)
		assert.ErrorContains(t, Read(path, new(settings)), path+want, text)
	}
}

func TestAnUnknownKeyIsToldWhatWasMeant(t *testing.T) {
	for text, want := range map[string]string{
		"color = 'red'":       `1: unknown key "color"; did you mean "colour"?`,
		"Life-time = '1h'":    `1: unknown key "Life-time"; did you mean "lifetime"?`,
		"[[sites]]":           `1: unknown key "sites"; did you mean "site"?`,
		"[[site]]\nnam = 'x'": `2: unknown key "site.nam"; did you mean "name"?`,
		"[[site]]\ncount = 1": `2: unknown key "site.count"; count belongs at the top of the file, above the first [table]`,
		"name = 'x'":          `1: unknown key "name"; name belongs in the table site`,
		"flavour = 'x'":       `1: unknown key "flavour"`,
		"'' = 1":              `1: unknown key ""`,
	} {
		path := writeTemp(t, text)
		assert.EqualError(t, Read(path, new(settings)), path+":"+want)
	}
}

func TestReadKeepsTheCause(t *testing.T) {
	require.ErrorIs(t, Read(writeTemp(t, `colour = "blue"`), new(settings)), errColour)
}
