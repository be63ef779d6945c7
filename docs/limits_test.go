package docs_test

import (
	"errors"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const root = ".."

var units = map[string]int64{
	"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20,
	"s": int64(time.Second), "min": int64(time.Minute), "h": int64(time.Hour), "d": int64(24 * time.Hour),
}

func TestTheDocumentedLimitsAreTheConstants(t *testing.T) {
	documented := documentedLimits(t)
	packages, imports := map[string]map[string]int64{}, onlyTime{importer.Default()}
	for _, limit := range limitConstants {
		figures, names := documented[limit.row], strings.Split(limit.constants, "; ")
		delete(documented, limit.row)
		if !assert.Len(t, figures, len(names), "limits.md needs a row %q, with a figure for each constant", limit.row) {
			continue
		}
		for i, name := range names {
			pkg, inner, _ := strings.Cut(name, ".")
			if packages[pkg] == nil {
				packages[pkg] = numbersOf(t, pkg, imports)
			}
			if actual, exists := packages[pkg][inner]; assert.True(t, exists, "there is no constant %s", name) {
				assert.Equal(t, actual, parseFigure(t, figures[i]), "limits.md gives %s as %s", name, figures[i])
			}
		}
	}
	assert.Empty(t, documented, "these rows of limits.md are missing from limitConstants")
}

// documentedLimits returns the figures of each row in the table of limits, by the row's first cell.
func documentedLimits(t *testing.T) map[string][]string {
	t.Helper()
	page, err := os.ReadFile("limits.md")
	require.NoError(t, err)
	_, table, found := strings.Cut(string(page), "| Limit | Value | Beyond it |\n| --- | --- | --- |\n")
	require.True(t, found, "limits.md has no table of limits")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := map[string][]string{}
	for row := range strings.Lines(table) {
		cells := strings.Split(row, "|")
		require.Len(t, cells, 5, "want three cells in %q", row)
		if label := strings.TrimSpace(cells[1]); !strings.HasPrefix(label, "**") {
			require.NotContains(t, rows, label, "two rows begin alike")
			rows[label] = strings.Split(strings.TrimSpace(cells[2]), "; ")
		}
	}
	return rows
}

func parseFigure(t *testing.T, figure string) int64 {
	t.Helper()
	digits, unit, _ := strings.Cut(figure, " ")
	number, err := strconv.ParseInt(strings.ReplaceAll(digits, ",", ""), 10, 64)
	require.NoError(t, err)
	require.Contains(t, units, unit)
	return number * units[unit]
}

// onlyTime leaves other imports unresolved, which is quick, and does no harm to the constants that matter.
type onlyTime struct{ types.Importer }

func (o onlyTime) Import(path string) (*types.Package, error) {
	if path != "time" {
		return nil, errors.ErrUnsupported
	}
	return o.Importer.Import(path)
}

// numbersOf returns a package's constants by NAME, and the constant fields of literals by DECLARATION.FIELD.
func numbersOf(t *testing.T, pkg string, imports types.Importer) map[string]int64 {
	t.Helper()
	fset := token.NewFileSet()
	var files []*ast.File
	for _, parent := range []string{"internal", "internal/*", "pkg"} {
		paths, err := filepath.Glob(filepath.Join(root, parent, pkg, "*.go"))
		require.NoError(t, err)
		for _, path := range slices.DeleteFunc(paths, func(path string) bool { return strings.HasSuffix(path, "_test.go") }) {
			file, err := parser.ParseFile(fset, path, nil, parser.SkipObjectResolution)
			require.NoError(t, err)
			files = append(files, file)
		}
	}
	checked, _ := (&types.Config{Importer: imports, IgnoreFuncBodies: true, Error: func(error) {}}).Check(pkg, fset, files, nil)

	numbers := map[string]int64{}
	note := func(name string, expr ast.Expr) {
		if conversion, ok := expr.(*ast.CallExpr); ok && len(conversion.Args) == 1 {
			expr = conversion.Args[0]
		}
		if result, err := types.Eval(fset, checked, expr.Pos(), types.ExprString(expr)); err == nil && result.Value != nil && result.Value.Kind() == constant.Int {
			numbers[name], _ = constant.Int64Val(result.Value)
		}
	}
	for _, file := range files {
		var declared string
		ast.Inspect(file, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.FuncDecl:
				declared = node.Name.Name
			case *ast.ValueSpec:
				if declared = node.Names[0].Name; len(node.Values) > 0 {
					note(declared, node.Values[0])
				}
			case *ast.KeyValueExpr:
				note(declared+"."+types.ExprString(node.Key), node.Value)
			}
			return true
		})
	}
	return numbers
}
