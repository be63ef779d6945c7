package edge_test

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

const root = "../.."

var units = map[string]int64{
	"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20,
	"s": int64(time.Second), "min": int64(time.Minute), "h": int64(time.Hour), "d": int64(24 * time.Hour),
}

func TestTheDocumentedLimitsAreTheConstants(t *testing.T) {
	page, err := os.ReadFile(root + "/docs/limits.md")
	require.NoError(t, err)
	packages, checked, imports := map[string]map[string]int64{}, 0, onlyTime{importer.Default()}
	for row := range strings.Lines(string(page)) {
		cells := strings.Split(strings.Trim(row, "| \n"), " | ")
		if len(cells) < 3 || !strings.Contains(cells[len(cells)-1], ".") || !strings.HasPrefix(row, "|") {
			continue
		}
		values, names := strings.Split(strings.TrimSuffix(cells[1], " |"), "; "), strings.Split(strings.TrimLeft(cells[len(cells)-1], "| "), "; ")
		require.Len(t, values, len(names), row)
		for i, name := range names {
			pkg, inner, _ := strings.Cut(name, ".")
			if packages[pkg] == nil {
				packages[pkg] = numbersOf(t, pkg, imports)
			}
			digits, unit, _ := strings.Cut(values[i], " ")
			number, err := strconv.ParseInt(strings.ReplaceAll(digits, ",", ""), 10, 64)
			require.NoError(t, err, row)
			actual, exists := packages[pkg][inner]
			if assert.True(t, exists, "docs/limits.md names %s, which is gone", name) {
				assert.Equal(t, actual, number*units[unit], "docs/limits.md gives %s as %s", name, values[i])
			}
			checked++
		}
	}
	require.Greater(t, checked, 100, "the table was not found")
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
