package sites_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/access/sites"
	"github.com/gridshare/gridshare/pkg/gsi"
)

const siteFile, po1Map, po2Map = "sites.toml", "po1.grid-mapfile", "po2.grid-mapfile"

const gu1OnVR1, gu2OnVR2 = "GU1 gsiftp://se.po1.example/data", "GU2 gsiftp://se.po2.example/data"

// grants lists the paper's GA.
func grants(model *access.SiteModel) []string {
	var pairs []string
	for _, user := range []gsi.DN{gsi.MustParseDN("/DC=example/O=PO1/CN=GU1"), gsi.MustParseDN("/DC=example/O=PO2/CN=GU2")} {
		for _, r := range model.Resources() {
			if model.Native(user, r.URL).Granted {
				pairs = append(pairs, user.CommonName()+" "+r.URL.String())
			}
		}
	}
	return pairs
}

// figure is a copy of Figure 1 to edit.
type figure struct {
	t   *testing.T
	dir string
}

func copyFigure(t *testing.T) figure {
	t.Helper()
	f := figure{t, t.TempDir()}
	require.NoError(t, os.CopyFS(f.dir, os.DirFS("testdata/figure1")))
	return f
}

func (f figure) path(name string) string { return filepath.Join(f.dir, name) }

func (f figure) rewrite(name string, change func(string) string) {
	f.t.Helper()
	text, err := os.ReadFile(f.path(name))
	require.NoError(f.t, err)
	require.NoError(f.t, os.WriteFile(f.path(name), []byte(change(string(text))), 0o600))
}

func (f figure) replace(name, old, with string) {
	f.t.Helper()
	f.rewrite(name, func(text string) string {
		require.Contains(f.t, text, old)
		return strings.Replace(text, old, with, 1)
	})
}

func (f figure) open(problem func(error)) *sites.Source {
	f.t.Helper()
	source, err := sites.Open(f.path(siteFile), problem)
	require.NoError(f.t, err)
	return source
}

func TestFigure1(t *testing.T) {
	source := copyFigure(t).open(nil)
	assert.Equal(t, []string{gu1OnVR1, gu2OnVR2}, grants(source.Model()))
	first := source.Model()
	assert.Same(t, first, source.Model(), "unchanged files are not loaded again")
	require.NoError(t, source.Problem())
}

func TestUntidyFilesGiveTheSameModel(t *testing.T) {
	f := copyFigure(t)
	f.replace(siteFile, `"po2.grid-mapfile"`, `' `+f.path(po2Map)+` '`)
	f.rewrite(siteFile, strings.NewReplacer(
		`"PO1"`, `"PO1 "`, `"pu1"`, `" pu1"`, `PR3 =`, `"PR3 "`+"\t=", `"PO1/PR2"`, `" PO1 / PR2 "`,
		`"gsiftp://se.po1.example/data"`, `" gsiftp://SE.po1.example:2811/data/ "`,
	).Replace)
	for _, name := range []string{siteFile, po1Map} {
		f.rewrite(name, func(text string) string {
			saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", " \r\n"))
			require.NoError(t, err)
			return saved
		})
	}
	assert.Equal(t, []string{gu1OnVR1, gu2OnVR2}, grants(f.open(nil).Model()))
}

func TestAnEditBitesOnTheNextCall(t *testing.T) {
	f := copyFigure(t)
	source := f.open(func(err error) { t.Error(err) })

	f.replace(po1Map, "pu3", "pu9")
	assert.Equal(t, []string{gu2OnVR2}, grants(source.Model()))
	f.replace(siteFile, `"pu4"`, `"pu9"`)
	assert.Equal(t, []string{gu1OnVR1, gu2OnVR2}, grants(source.Model()))

	// A newly named grid-mapfile is followed too.
	require.NoError(t, os.Rename(f.path(po2Map), f.path("moved")))
	f.replace(siteFile, po2Map, "moved")
	assert.Len(t, grants(source.Model()), 2)
	f.rewrite("moved", func(string) string { return "# nobody\n" })
	assert.Equal(t, []string{gu1OnVR1}, grants(source.Model()))
}

func TestABrokenEditKeepsTheLastGoodModel(t *testing.T) {
	for _, c := range []struct{ file, old, with, want string }{
		{siteFile, `name = "PO2"`, `name = PO2`, "sites.toml:10: "},
		{siteFile, `name = "PO2"`, `nome = "PO2"`, `sites.toml:10: unknown key "site.nome"`},
		{siteFile, `name = "PO2"`, `NAME = "PO1"`, `sites.toml:10: the site "PO1" is defined twice`},
		{siteFile, `name = "PO2"`, `name = "PO/2"`, "sites.toml:10: a site needs a printable name without a slash"},
		{siteFile, `name = "PO2"`, `name = "\u001b[2J"`, "sites.toml:10: a site needs a printable name"},
		{siteFile, `name = "PO2"`, `# no name`, "sites.toml:9: a site needs a printable name"},
		{siteFile, `grid_mapfile = "po2`, `# "po2`, "sites.toml:9: a site needs the path of its grid-mapfile"},
		{siteFile, po2Map, "missing", "sites.toml:11: grid_mapfile: open "},
		{siteFile, po2Map, "./", "sites.toml:11: grid_mapfile: read "},
		{siteFile, `"pu3", "pu4"`, `"pu3, pu4"`, `sites.toml:7: "pu3, pu4" is not one account`},
		{siteFile, `"pu8"`, `" "`, `sites.toml:15: "" is not one account`},
		{siteFile, `PR4 =`, `"PR3 " =`, `sites.toml:15: the physical resource "PR3 " needs a printable name of its own`},
		{siteFile, "se.po2.example/data", "SE.po1.example:2811/data/", "sites.toml:25: the resource gsiftp://se.po1.example/data is listed twice"},
		{siteFile, "se.po2.example/data", "se.po2.example/../x", "sites.toml:25: resource.url: resource URL has a dot segment"},
		{siteFile, `url = "gsiftp://se.po2`, "# gone", "sites.toml:24: a resource needs a URL"},
		{siteFile, "PO1/PR2", "PO9/PR2", `sites.toml:21: needs "PO9/PR2": no [[site]] is named "PO9"`},
		{siteFile, "PO2/PR4", "PO2/PR1", `sites.toml:28: needs "PO2/PR1": the permissions of PO2 do not list "PR1"`},
		{siteFile, `"PO2/PR5"`, `"PR5"`, `sites.toml:29: needs "PR5": write a site and`},
		{po2Map, `GU2"`, `GU2 `, "po2.grid-mapfile:1: "},
	} {
		t.Run(c.want, func(t *testing.T) {
			f := copyFigure(t)
			var reports []error
			source := f.open(func(err error) { reports = append(reports, err) })
			good := source.Model()

			f.replace(c.file, c.old, c.with)
			assert.Same(t, good, source.Model())
			f.rewrite(c.file, func(text string) string { return text + "# still broken\n" })
			require.ErrorContains(t, source.Problem(), c.want)
			require.Len(t, reports, 1)
			require.ErrorContains(t, reports[0], c.want)

			_, err := sites.Open(f.path(siteFile), nil)
			require.ErrorContains(t, err, c.want)

			original, err := os.ReadFile(filepath.Join("testdata/figure1", c.file))
			require.NoError(t, err)
			f.rewrite(c.file, func(string) string { return string(original) })
			require.NoError(t, source.Problem())

			f.replace(c.file, c.old, c.with)
			source.Model()
			assert.Len(t, reports, 2, "a fault that comes back is news again")
		})
	}
}

func TestLinesInsideInlineTables(t *testing.T) {
	f := copyFigure(t)
	f.rewrite(siteFile, func(string) string {
		return "site = [\n{ name = 'A', grid_mapfile = 'po1.grid-mapfile' },\n\n{ grid_mapfile = 'po2.grid-mapfile' },\n]"
	})
	_, err := sites.Open(f.path(siteFile), nil)
	require.ErrorContains(t, err, "sites.toml:4: a site needs a printable name")
}

func TestFilesThatVanishAndReturn(t *testing.T) {
	for _, name := range []string{siteFile, po2Map} {
		f := copyFigure(t)
		source := f.open(nil)
		require.NoError(t, os.Rename(f.path(name), f.path("aside")))
		require.ErrorIs(t, source.Problem(), os.ErrNotExist)
		assert.Len(t, grants(source.Model()), 2)

		f.replace("aside", "pu9", "pu0")
		require.NoError(t, os.Rename(f.path("aside"), f.path(name)))
		assert.Equal(t, []string{gu1OnVR1}, grants(source.Model()))
	}
}

func TestAnEmptiedSiteFileIsBroken(t *testing.T) {
	f := copyFigure(t)
	source := f.open(nil)
	require.NoError(t, os.Truncate(f.path(siteFile), 0))
	require.ErrorContains(t, source.Problem(), "there is no [[site]]")
	assert.Len(t, grants(source.Model()), 2)
}

func TestAGridMapfileThatIsEmptiedOrCutShortIsBroken(t *testing.T) {
	const whole = "\"/DC=example/O=PO2/CN=GU2\" pu7,pu8,pu9\n"
	for _, text := range []string{"", " \n\n", "\xef\xbb\xbf", "# exported on Mon", whole[:10], whole[:26], whole[:len(whole)-2]} {
		f := copyFigure(t)
		var reports []error
		source := f.open(func(err error) { reports = append(reports, err) })
		good := source.Model()
		f.rewrite(po2Map, func(string) string { return text })
		assert.Same(t, good, source.Model(), text)
		require.Len(t, reports, 1, text)
		require.ErrorContains(t, reports[0], po2Map)

		f.rewrite(po2Map, func(string) string { return whole })
		require.NoError(t, source.Problem())
	}
}

func TestLostLinesAreAnnouncedAndAddedOnesAreNot(t *testing.T) {
	f := copyFigure(t)
	source := f.open(func(err error) { t.Error(err) })
	var warnings []string
	source.WarnWith(func(text string) { warnings = append(warnings, text) })
	assert.Empty(t, source.Doubts())

	f.rewrite(po2Map, func(text string) string { return text + "/CN=Newcomer pu7" })
	assert.Len(t, grants(source.Model()), 2, "an unfinished line that takes nothing away is accepted")
	assert.Empty(t, warnings)
	assert.Contains(t, source.Doubts()[0], "ends in the middle of a line")

	f.rewrite(po2Map, func(string) string { return "# nobody\n" })
	assert.Len(t, grants(source.Model()), 1)
	assert.Equal(t, []string{f.path(po2Map) + ": 2 of its 2 lines are gone or changed"}, warnings)
}

func TestAnEmptyGridMapfileIsOnlyDoubtedAtTheStart(t *testing.T) {
	f := copyFigure(t)
	require.NoError(t, os.Truncate(f.path(po2Map), 0))
	source := f.open(nil)
	assert.Contains(t, source.Doubts()[0], po2Map+" maps nobody")
	f.replace(po1Map, "pu3", "pu9")
	require.NoError(t, source.Problem())
}

func TestConcurrentCallersReportOnce(t *testing.T) {
	f := copyFigure(t)
	var reports atomic.Int32
	var source *sites.Source
	source = f.open(func(err error) {
		reports.Add(1)
		assert.Equal(t, err, source.Problem(), "the callback may use the source")
	})
	f.replace(siteFile, "PO1/PR1", "PO1/PR9")
	var callers sync.WaitGroup
	for range 16 {
		callers.Go(func() { assert.Len(t, grants(source.Model()), 2) })
	}
	callers.Wait()
	assert.EqualValues(t, 1, reports.Load())
}

func TestNilSource(t *testing.T) {
	var source *sites.Source
	assert.Nil(t, source.Model())
	require.NoError(t, source.Problem())
}
