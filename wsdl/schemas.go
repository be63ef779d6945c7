package wsdl

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/ws/porttype"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// A schema is all the files of one namespace as one. Toolkits disagree about xsd:include, and about two imports of
// one namespace, so clients meet neither.
type schema struct {
	reference
	imports []reference
	root    *etree.Element // without imports; shared, so never changed
}

type reference struct{ namespace, name string }

// mergeSchemas names each schema after the file of its namespace that includes no other.
func mergeSchemas(dir fs.FS) ([]schema, error) {
	files, err := porttype.ReadFiles(dir, "*.xsd")
	if err != nil {
		return nil, err
	}
	includes := func(f porttype.File) int { return len(f.Root.SelectElements("include")) }
	slices.SortStableFunc(files, func(a, b porttype.File) int { return cmp.Compare(includes(a), includes(b)) })

	var schemas []schema
	for _, file := range files {
		i := slices.IndexFunc(schemas, func(s schema) bool { return s.namespace == file.Namespace() })
		if i < 0 {
			i = len(schemas)
			schemas = append(schemas, schema{reference: reference{file.Namespace(), file.Name}, root: etree.NewElement("xsd:schema")})
		}
		if err := schemas[i].merge(file.Root); err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name, err)
		}
	}
	return schemas, nil
}

func (s *schema) merge(file *etree.Element) error {
	for _, attr := range file.Attr {
		if s.root.SelectAttrValue(attr.FullKey(), attr.Value) != attr.Value {
			return fmt.Errorf("%s differs from that of %s", attr.FullKey(), s.name)
		}
		s.root.CreateAttr(attr.FullKey(), attr.Value)
	}
	for _, el := range file.ChildElements() {
		switch el.Tag {
		case "include":
		case "import":
			imported := reference{el.SelectAttrValue("namespace", ""), el.SelectAttrValue("schemaLocation", "")}
			if !slices.Contains(s.imports, imported) {
				s.imports = append(s.imports, imported)
			}
		default:
			s.root.AddChild(el)
		}
	}
	// Generators copy documentation into comments, line breaks and all.
	for _, doc := range s.root.FindElements(".//documentation") {
		doc.SetText(strings.Join(strings.Fields(doc.Text()), " "))
	}
	return nil
}

// located returns a copy of the schema whose imports are where locate says, or nowhere if it is nil.
func (s schema) located(locate func(name string) string) *etree.Element {
	root := xmltree.Detach(s.root)
	for i, imported := range s.imports {
		root.InsertChildAt(i, imported.importElement(locate))
	}
	return root
}

func (r reference) importElement(locate func(name string) string) *etree.Element {
	el := etree.NewElement("xsd:import")
	el.CreateAttr("namespace", r.namespace)
	if locate != nil {
		el.CreateAttr("schemaLocation", locate(r.name))
	}
	return el
}

func importAll(schemas []schema, locate func(name string) string) *etree.Element {
	root := etree.NewElement("xsd:schema")
	for _, s := range schemas {
		root.AddChild(s.importElement(locate))
	}
	return root
}

func inlineAll(schemas []schema) []*etree.Element {
	roots := make([]*etree.Element, len(schemas))
	for i, s := range schemas {
		roots[i] = s.located(nil)
	}
	return roots
}
