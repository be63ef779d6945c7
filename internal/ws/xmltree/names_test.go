package xmltree_test

import (
	"encoding/xml"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func name(space, local string) xml.Name { return xml.Name{Space: space, Local: local} }

func TestMatchingIgnoresPrefixes(t *testing.T) {
	root := parse(t, `<r xmlns="urn:a" xmlns:p="urn:a"><p:x xmlns:p="urn:b">0</p:x><x> 1 </x><p:x>2</p:x><x xmlns="">3</x></r>`)
	assert.True(t, xmltree.Is(root, name("urn:a", "r")))
	assert.False(t, xmltree.Is(root, name("", "r")))
	assert.Len(t, xmltree.Children(root, name("urn:a", "x")), 2)
	assert.Equal(t, "1", xmltree.Value(xmltree.Child(root, name("urn:a", "x"))))
	assert.Equal(t, "3", xmltree.Value(xmltree.Child(root, name("", "x"))))
	assert.Empty(t, xmltree.Value(xmltree.Child(xmltree.Child(root, name("urn:c", "x")), name("urn:a", "x"))))
}

func TestAttr(t *testing.T) {
	el := parse(t, `<r xmlns="urn:d" xmlns:p="urn:p" p:a="qualified" a="plain" p:b="" xml:lang="en"/>`)
	for attr, want := range map[xml.Name]string{
		name("", "a"): "plain", name("urn:p", "a"): "qualified", name("urn:p", "b"): "",
		name("http://www.w3.org/XML/1998/namespace", "lang"): "en",
	} {
		got, ok := xmltree.Attr(el, attr)
		assert.True(t, ok, attr)
		assert.Equal(t, want, got)
	}
	for _, attr := range []xml.Name{name("", "b"), name("urn:d", "a"), name("", "p")} {
		_, ok := xmltree.Attr(el, attr)
		assert.False(t, ok, attr)
	}
}

func TestSetAttr(t *testing.T) {
	el := parse(t, `<r xmlns:p="urn:p" xmlns:q="urn:p" q:a="old"/>`)
	xmltree.SetAttr(el, name("urn:p", "a"), "p", "new")
	xmltree.SetAttr(el, name("urn:z", "a"), "p", "other")
	assert.Equal(t, `<r xmlns:p="urn:p" xmlns:q="urn:p" q:a="new" xmlns:p2="urn:z" p2:a="other"/>`, string(xmltree.Marshal(el)))
}

func TestResolveQName(t *testing.T) {
	el := parse(t, `<r xmlns="urn:d" xmlns:p="urn:outer" xmlns:q="urn:q"><x xmlns:p="urn:inner"/></r>`).ChildElements()[0]
	assert.Equal(t, map[string]string{"": "urn:d", "p": "urn:inner", "q": "urn:q"}, xmltree.Scope(el))
	for text, want := range map[string]xml.Name{"p:A": name("urn:inner", "A"), "\n q:B \t": name("urn:q", "B"), "C": name("urn:d", "C")} {
		got, err := xmltree.ResolveQName(el, text)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	_, err := xmltree.ResolveQName(el, "z:A")
	require.ErrorIs(t, err, xmltree.ErrUnboundPrefix)
	for _, text := range []string{"", "p:", ":A", "p:A:B", "p:A q:B", "{urn:q}B"} {
		_, err := xmltree.ResolveQName(el, text)
		require.ErrorIs(t, err, xmltree.ErrMalformed, text)
	}
}

func TestQualify(t *testing.T) {
	el := parse(t, `<r xmlns="urn:d" xmlns:p="urn:hidden" xmlns:q="urn:q"><x xmlns:p="urn:p"/></r>`).ChildElements()[0]
	for namespace, want := range map[string]string{"urn:q": "q:A", "urn:hidden": "p2:A"} {
		assert.Equal(t, want, xmltree.Qualify(el, name(namespace, "A"), "p"))
	}
	assert.Equal(t, "d:A", xmltree.Qualify(el, name("urn:d", "A"), "d"), "attributes cannot use the default namespace")
	assert.Equal(t, map[string]string{"": "urn:d", "d": "urn:d", "p": "urn:p", "p2": "urn:hidden", "q": "urn:q"}, xmltree.Scope(el))
}

func TestDetach(t *testing.T) {
	const document = `<r xmlns="urn:d" xmlns:p="urn:outer" xmlns:q="urn:q"><x xmlns:p="urn:inner" p:a="1"><y>q:Name</y></x></r>`
	const alone = `<x xmlns:p="urn:inner" p:a="1" xmlns="urn:d" xmlns:q="urn:q"><y>q:Name</y></x>`
	root := parse(t, document)
	detached := xmltree.Detach(root.ChildElements()[0])
	assert.Nil(t, detached.Parent())
	assert.Same(t, detached, detached.Attr[1].Element())
	assert.Equal(t, alone, string(xmltree.Marshal(detached)))
	assert.Equal(t, alone, string(xmltree.Marshal(root.ChildElements()[0])))
	assert.Equal(t, document, string(xmltree.Marshal(root)))
}
