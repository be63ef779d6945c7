//go:build compat

package compat

import (
	"go/ast"
	"go/constant"
	"go/types"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

const module = "github.com/gridshare/gridshare"

func TestNoBreakInPkg(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		assert.Empty(t, load(t, release.dir).breaksIn(load(t, today.dir)))
	})
}

func TestNoJSONFieldOrConfigurationKeyHasGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		for _, format := range []string{"json", "toml"} {
			released := load(t, release.dir).keys(format)
			require.NotEmpty(t, released)
			assert.Empty(t, goneKeys(released, load(t, today.dir).keys(format)), format)
		}
	})
}

func TestNoEnvironmentVariableHasGone(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		variable := regexp.MustCompile(`^(GRIDSHARE|X509)_[A-Z_]+$`)
		released := load(t, release.dir).constants(variable)
		require.NotEmpty(t, released)
		assert.Empty(t, gone(released, load(t, today.dir).constants(variable)))
	})
}

func TestABrokenSourceIsNoticed(t *testing.T) {
	t.Parallel()
	tree := func(text string) source {
		dir := t.TempDir()
		require.NoError(t, os.MkdirAll(filepath.Join(dir, "pkg"), 0o700))
		require.NoError(t, os.MkdirAll(filepath.Join(dir, "cmd"), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte("module "+module), 0o600))
		text = "package pkg;" + strings.ReplaceAll(text, "'", "`")
		require.NoError(t, os.WriteFile(filepath.Join(dir, "pkg", "pkg.go"), []byte(text), 0o600))
		return load(t, dir)
	}
	before := tree(`type Server interface{ A() }; type Terms struct{ Until int 'json:"until"' }
		type config struct{ Meta struct{ Max int 'toml:"max"'; Min int 'toml:"min"' } 'toml:"meta"' }`)
	after := tree(`type Server interface{ A(); B() }; type Terms struct{ Until int 'json:"end"'; To []int }
		type renamed struct{ Meta struct{ Max int 'toml:"max"' } 'toml:"meta"' }`)
	assert.Empty(t, before.breaksIn(before))
	assert.ElementsMatch(t, []string{"./pkg.Server.B: added", "./pkg.Terms: old is comparable, new is not"}, before.breaksIn(after))
	assert.Contains(t, goneKeys(before.keys("json"), after.keys("json")), module+"/pkg.Terms: until")
	assert.Contains(t, goneKeys(before.keys("toml"), after.keys("toml")), module+"/pkg.config: meta.min")
}

// source is the type-checked packages of a tree's program and of its pkg/.
type source []*packages.Package

var loaded sync.Map // a directory's func() (source, error)

func load(t *testing.T, dir string) source {
	once, _ := loaded.LoadOrStore(dir, sync.OnceValues(func() (source, error) {
		own, err := run(dir, "go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.ImportPath}}{{end}}", "./cmd/...", "./pkg/...")
		if err != nil {
			return nil, err
		}
		return packages.Load(&packages.Config{Dir: dir, Mode: packages.LoadSyntax}, strings.Fields(own)...)
	}))
	s, err := once.(func() (source, error))()
	require.NoError(t, err)
	require.Zero(t, packages.PrintErrors(s))
	return s
}

func (s source) api() *apidiff.Module {
	api := &apidiff.Module{Path: module}
	for _, p := range s {
		if strings.HasPrefix(p.PkgPath, module+"/pkg") && !strings.Contains(p.PkgPath, "/internal") {
			api.Packages = append(api.Packages, p.Types)
		}
	}
	return api
}

func (s source) breaksIn(later source) (breaks []string) {
	for _, change := range apidiff.ModuleChanges(s.api(), later.api()).Changes {
		if !change.Compatible {
			breaks = append(breaks, change.Message)
		}
	}
	return breaks
}

// constants returns the constant strings that match a pattern.
func (s source) constants(pattern *regexp.Regexp) (found []string) {
	for _, p := range s {
		for _, expression := range p.TypesInfo.Types {
			if v := expression.Value; v != nil && v.Kind() == constant.String && pattern.MatchString(constant.StringVal(v)) {
				found = append(found, constant.StringVal(v))
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// keys returns the JSON or TOML keys of each struct that has some, by its name or else its place in the source.
// The store's are left out: no user sees them, and a migration may change them.
func (s source) keys(format string) map[string][]string {
	all := map[string][]string{}
	for _, p := range s {
		names := map[ast.Expr]string{}
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				switch node := node.(type) {
				case *ast.TypeSpec:
					names[node.Type] = p.PkgPath + "." + node.Name.Name
				case *ast.StructType:
					if names[node] == "" {
						names[node] = p.Fset.Position(node.Pos()).String()
					}
					if keys := keysOf(p.TypesInfo.TypeOf(node), format, nil); len(keys) > 0 && p.Name != "store" && hasTags(node, format) {
						all[names[node]] = keys
					}
				}
			}
		}
	}
	return all
}

func hasTags(node *ast.StructType, format string) bool {
	return slices.ContainsFunc(node.Fields.List, func(f *ast.Field) bool { return f.Tag != nil && strings.Contains(f.Tag.Value, format+`:"`) })
}

// keysOf returns the paths of a type's keys, such as meta_policy.max_groups.
func keysOf(t types.Type, format string, enclosing []types.Type) (keys []string) {
	switch t := t.Underlying().(type) {
	case interface{ Elem() types.Type }: // a pointer, slice or map
		return keysOf(t.Elem(), format, enclosing)
	case *types.Struct:
		for i := 0; i < t.NumFields() && !slices.Contains(enclosing, types.Type(t)); i++ {
			key, _, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get(format), ",")
			switch field := t.Field(i); {
			case key == "" && field.Embedded():
				keys = append(keys, keysOf(field.Type(), format, append(enclosing, t))...)
			case key != "" && key != "-":
				keys = append(keys, key)
				for _, inner := range keysOf(field.Type(), format, append(enclosing, t)) {
					keys = append(keys, key+"."+inner)
				}
			}
		}
	}
	return keys
}

// goneKeys compares each struct with its namesake. If it has none, as when it was moved or renamed, the closest stands in.
func goneKeys(before, now map[string][]string) (all []string) {
	for name, keys := range before {
		missing := gone(keys, now[name])
		if now[name] == nil {
			for _, other := range now {
				if fewer := gone(keys, other); len(fewer) < len(missing) {
					missing = fewer
				}
			}
		}
		for _, key := range missing {
			all = append(all, name+": "+key)
		}
	}
	slices.Sort(all)
	return all
}
