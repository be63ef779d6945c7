package wssec

import (
	"bufio"
	"cmp"
	"crypto"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/russellhaering/goxmldsig/etreeutils"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

const (
	exclusiveC14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
	defaultPrefix = "#default" // as a PrefixList spells it
)

// digest hashes the exclusive canonical form of an element, treating the prefixes in prefixList as inclusive.
func digest(hash crypto.Hash, el *etree.Element, prefixList string) ([]byte, error) {
	canonical := xmltree.Detach(el)
	if err := etreeutils.TransformExcC14n(canonical, prefixList, false); err != nil {
		return nil, fmt.Errorf("%w: canonicalize %s: %w", ErrMalformed, el.Tag, err)
	}
	amend(canonical, el, "", slices.Contains(strings.Fields(prefixList), defaultPrefix))

	sum := hash.New()
	w := bufio.NewWriter(sum)
	canonical.WriteTo(w, &etree.WriteSettings{CanonicalEndTags: true, CanonicalText: true, CanonicalAttrVal: true})
	if err := w.Flush(); err != nil {
		return nil, err
	}
	return sum.Sum(nil), nil
}

// amend corrects goxmldsig where it departs from the specification, and so from other toolkits: it ignores
// #default, writes xmlns="" where no default is in force, and orders attributes by local name before namespace.
func amend(canonical, original *etree.Element, defaultInForce string, inclusiveDefault bool) {
	canonical.Attr = slices.DeleteFunc(canonical.Attr, func(attr etree.Attr) bool { return attr.Space == "" && attr.Key == "xmlns" })
	if inclusiveDefault || original.Space == "" {
		if namespace, _ := xmltree.Namespace(original, ""); namespace != defaultInForce {
			canonical.CreateAttr("xmlns", namespace)
			defaultInForce = namespace
		}
	}
	sortAttributes(canonical.Attr, original)
	originals := original.ChildElements()
	for i, child := range canonical.ChildElements() {
		amend(child, originals[i], defaultInForce, inclusiveDefault)
	}
}

// sortAttributes puts declarations first, by prefix, and then attributes, by namespace and local name.
func sortAttributes(attrs []etree.Attr, scope *etree.Element) {
	if len(attrs) < 2 {
		return
	}
	keys := make(map[etree.Attr][]string, len(attrs))
	for _, attr := range attrs {
		if prefix, ok := xmltree.DeclaredPrefix(attr); ok {
			keys[attr] = []string{"", "", prefix}
		} else if attr.Space == "" {
			keys[attr] = []string{"", attr.Key}
		} else {
			namespace, _ := xmltree.Namespace(scope, attr.Space)
			keys[attr] = []string{namespace, attr.Key}
		}
	}
	slices.SortFunc(attrs, func(a, b etree.Attr) int { return slices.Compare(keys[a], keys[b]) })
}

// declaredPrefixes returns a PrefixList of all that is declared around and within an element. Exclusive
// canonicalization by itself would drop a declaration that only text uses, leaving it open to change.
func declaredPrefixes(el *etree.Element) string {
	prefixes := map[string]bool{}
	for prefix := range xmltree.Scope(el) {
		prefixes[cmp.Or(prefix, defaultPrefix)] = true
	}
	walk(el, func(el *etree.Element) bool {
		for _, attr := range el.Attr {
			if prefix, ok := xmltree.DeclaredPrefix(attr); ok {
				prefixes[cmp.Or(prefix, defaultPrefix)] = true
			}
		}
		return true
	})
	return strings.Join(slices.Sorted(maps.Keys(prefixes)), " ")
}

// walk visits an element and, if visit returns true, those within it.
func walk(el *etree.Element, visit func(*etree.Element) bool) {
	if visit(el) {
		for child := range el.ChildElementsSeq() {
			walk(child, visit)
		}
	}
}
