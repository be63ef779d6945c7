package backend

import (
	"path"
	"strings"

	"github.com/gridshare/gridshare/pkg/resource"
)

// A Path is an absolute path on a server, with no escapes: "/", or names that each follow one slash. No name is "." or
// "..", or holds an ASCII control character. It may hold any other byte, so it can name files that a resource.URL cannot.
type Path string

// PathOf returns the path of a resource.
func PathOf(u resource.URL) Path { return Path("/" + strings.Join(u.Segments(), "/")) }

// ValidName reports whether a name can be part of a Path.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.Contains(name, "/") && !strings.ContainsFunc(name, isControl)
}

func isControl(r rune) bool { return r < ' ' || r == 0x7F }

// Child returns the path of a member, whose name must be valid.
func (p Path) Child(name string) Path { return Path(strings.TrimSuffix(string(p), "/") + "/" + name) }

// Parent returns the directory that holds p. The root is its own parent.
func (p Path) Parent() Path { return Path(path.Dir(string(p))) }

// Name returns the last name.
func (p Path) Name() string { return path.Base(string(p)) }

// Names returns the names along the path, none for the root.
func (p Path) Names() []string {
	return strings.FieldsFunc(string(p), func(r rune) bool { return r == '/' })
}

// Covers reports whether other is p or lies beneath it.
func (p Path) Covers(other Path) bool {
	return p == other || strings.HasPrefix(string(other), string(p.Child("")))
}
