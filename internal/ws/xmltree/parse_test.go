package xmltree_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func parse(t testing.TB, text string) *etree.Element {
	t.Helper()
	root, err := xmltree.Parse([]byte(text), xmltree.DefaultLimits)
	require.NoError(t, err)
	return root
}

var wellFormed = []struct{ name, in, out string }{
	{"declaration", "<?xml version='1.0' encoding = \"utf-8\" standalone='yes' ?>\n<a/>\n", `<a/>`},
	{"spaces in tags", "<a\n b = '1'\t></a\n>", `<a b="1"/>`},
	{"references", `<a b='&quot;&apos;'>&lt;&gt;&amp;&#233;&#x1F600;</a>`, `<a b="&quot;'">&lt;&gt;&amp;é😀</a>`},
	{"CDATA", `<a>x<![CDATA[<b>&amp;]]]]><![CDATA[>]]></a>`, `<a>x&lt;b&gt;&amp;amp;]]&gt;</a>`},
	{"line ends", "<a>1\r\n2\r3\n</a>", "<a>1\n2\n3\n</a>"},
	{"escaped white space", `<a b="&#9;&#10;&#13;">&#9;&#13;&#10;</a>`, "<a b=\"&#x9;&#xA;&#xD;\">\t&#xD;\n</a>"},
	{"bare white space in a value", "<a b='1\t2\r\n3'/>", `<a b="1 2 3"/>`},
	{"prefix declared after its use", `<p:a p:b="1" xmlns:p="urn:p" xml:lang="en"/>`, `<p:a p:b="1" xmlns:p="urn:p" xml:lang="en"/>`},
	{"default namespace undone", `<a xmlns="urn:a"><b xmlns=""/> </a>`, `<a xmlns="urn:a"><b xmlns=""/> </a>`},
	{"other scripts", "<größe 名='値'>\uFFFD</größe>", "<größe 名=\"値\">\uFFFD</größe>"},
}

func TestParseAndMarshal(t *testing.T) {
	for _, c := range wellFormed {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.out, string(xmltree.Marshal(parse(t, c.in))))
		})
	}
}

func TestXmllintReadsTheSameBeforeAndAfter(t *testing.T) {
	xmllint := testenv.Tool(t, "xmllint")
	canonical := func(document []byte) string {
		cmd := exec.Command(xmllint, "--c14n", "-")
		cmd.Stdin = bytes.NewReader(document)
		out, err := cmd.Output()
		require.NoError(t, err)
		return string(out)
	}
	for _, c := range wellFormed {
		assert.Equal(t, canonical([]byte(c.in)), canonical(xmltree.Marshal(parse(t, c.in))), c.name)
	}
}

func TestCommentsCannotSplitText(t *testing.T) {
	root := parse(t, "\n<?xml version='1.0'?><!-- before --><a>/CN=Alice<!-- hidden --> Smith</a><!-- after -->")
	require.Len(t, root.Child, 1)
	assert.Equal(t, "/CN=Alice Smith", root.Text())
}

func TestMarshalKeepsTextAsText(t *testing.T) {
	const text = " \t\r\n\r</a>]]>&amp;'\" "
	el := etree.NewElement("a")
	el.SetText(text + "\x00\xff")
	el.CreateAttr("b", text)
	back := parse(t, string(xmltree.Marshal(el)))
	assert.Equal(t, text+"\uFFFD\uFFFD", back.Text())
	assert.Equal(t, text, back.SelectAttrValue("b", ""))
}

var refused = []struct {
	in    string
	cause error
	line  int
	says  string
}{
	{"", xmltree.ErrMalformed, 1, "the document ends"},
	{`{"json": true}`, xmltree.ErrMalformed, 1, "expected an element"},
	{"<a>\r\n<b>\r</a>", xmltree.ErrMalformed, 3, "expected </b>"},
	{"<a></ab>", xmltree.ErrMalformed, 1, "expected </a>"},
	{"<a>\ntext", xmltree.ErrMalformed, 2, "expected </a>, but the document ends"},
	{"<a b=1/>", xmltree.ErrMalformed, 1, "in quotes"},
	{"<a b/>", xmltree.ErrMalformed, 1, `expected "="`},
	{"<a b='1'c='2'/>", xmltree.ErrMalformed, 1, "expected a space"},
	{"<a b='1/>", xmltree.ErrMalformed, 1, "not closed"},
	{"<a b='\n<\n'/>", xmltree.ErrMalformed, 2, "&lt;"},
	{"<1/>", xmltree.ErrMalformed, 1, "a name"},
	{"<:a/>", xmltree.ErrMalformed, 1, "a name"},
	{"<a:/>", xmltree.ErrMalformed, 1, "a name"},
	{"<a:b:c xmlns:a='urn:a'/>", xmltree.ErrMalformed, 1, "expected a space"},
	{"<a>\nR&D\n</a>", xmltree.ErrMalformed, 2, "&amp;"},
	{"<a>&nbsp;</a>", xmltree.ErrMalformed, 1, "&nbsp;"},
	{"<a>&65;</a>", xmltree.ErrMalformed, 1, "&65;"},
	{"<a>&#0;</a>", xmltree.ErrMalformed, 1, "&#0;"},
	{"<a>&#xD800;</a>", xmltree.ErrMalformed, 1, "&#xD800;"},
	{"<a>&#x100000041;</a>", xmltree.ErrMalformed, 1, "not a reference"},
	{"<a>\n\x1b[2J</a>", xmltree.ErrMalformed, 2, "U+001B"},
	{"<a>]]></a>", xmltree.ErrMalformed, 1, "]]&gt;"},
	{"<a><![CDATA[</a>", xmltree.ErrMalformed, 1, "not closed"},
	{"<a><!-- -- --></a>", xmltree.ErrMalformed, 1, `"--"`},
	{"<!-- <a/>", xmltree.ErrMalformed, 1, "not closed"},
	{"<?xml version='1.1'?><a/>", xmltree.ErrMalformed, 1, "1.0"},
	{"<?xml version='1.0' colour='red'?><a/>", xmltree.ErrMalformed, 1, "end of the XML declaration"},
	{"<a xmlns:p=''/>", xmltree.ErrMalformed, 1, "empty namespace"},
	{"<a xmlns:xml='urn:a'/>", xmltree.ErrMalformed, 1, "reserved"},
	{"<a xmlns:xmlns='urn:a'/>", xmltree.ErrMalformed, 1, "reserved"},
	{"<a xmlns='http://www.w3.org/XML/1998/namespace'/>", xmltree.ErrMalformed, 1, "reserved"},
	{"<?xml version='1.0'?>\n<!DOCTYPE a [<!ENTITY e 'e'>]><a>&e;</a>", xmltree.ErrDTD, 2, "DTD"},
	{"<a><!DOCTYPE a></a>", xmltree.ErrDTD, 1, "DTD"},
	{"<?xml-stylesheet href='a'?><a/>", xmltree.ErrProcessingInstruction, 1, "processing instruction"},
	{"<a>\n<?php ?></a>", xmltree.ErrProcessingInstruction, 2, "processing instruction"},
	{"<a/><?done?>", xmltree.ErrProcessingInstruction, 1, "processing instruction"},
	{"<p:a/>", xmltree.ErrUnboundPrefix, 1, `"p"`},
	{"<xmlns:a/>", xmltree.ErrUnboundPrefix, 1, `"xmlns"`},
	{"<a><b xmlns:p='urn:p'/>\n<c p:d='1'/></a>", xmltree.ErrUnboundPrefix, 2, `"p"`},
	{"<a b='1' b='2'/>", xmltree.ErrDuplicateAttribute, 1, "attribute b"},
	{"<a xmlns:p='urn:a' xmlns:p='urn:b'/>", xmltree.ErrDuplicateAttribute, 1, "xmlns:p"},
	{"<a xmlns:p='urn:a' xmlns:q='urn:a' p:b='1' q:b='2'/>", xmltree.ErrDuplicateAttribute, 1, "{urn:a}b"},
	{"<a/>\n<b/>", xmltree.ErrTrailingContent, 2, "<b/>"},
	{"<a/>text", xmltree.ErrTrailingContent, 1, "text"},
	{"<a>\nJos\xe9</a>", xmltree.ErrEncoding, 2, "0xE9"},
}

func TestRefusals(t *testing.T) {
	for _, c := range refused {
		t.Run(c.in, func(t *testing.T) {
			_, err := xmltree.Parse([]byte(c.in), xmltree.DefaultLimits)
			require.ErrorIs(t, err, c.cause)
			require.ErrorContains(t, err, c.says)
			var placed *xmltree.Error
			require.ErrorAs(t, err, &placed)
			assert.Equal(t, c.line, placed.Line)
		})
	}
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestEncodings(t *testing.T) {
	declare := func(encoding string) string { return "<?xml version='1.0' encoding='" + encoding + "'?>\r\n" }
	const utf8, latin1 = "<a>José</a>", "<a>Jos\xe9</a>"
	for _, c := range []struct{ name, charset, in, text, refusal string }{
		{name: "unlabelled", in: utf8, text: "José"},
		{name: "the mark outranks labels", charset: "iso-8859-1", in: "\uFEFF" + declare("UTF-16") + utf8, text: "José"},
		{name: "UTF-16LE", charset: "utf-8", in: inUTF16("\uFEFF<a>é😀</a>", binary.LittleEndian), text: "é😀"},
		{name: "UTF-16BE", in: inUTF16("\uFEFF"+declare("UTF-16")+utf8, binary.BigEndian), text: "José"},
		{name: "UTF-16LE without a mark", charset: "UTF-16LE", in: inUTF16(utf8, binary.LittleEndian), text: "José"},
		{name: "UTF-16BE without a mark", in: inUTF16(declare("UTF-16BE")+utf8, binary.BigEndian), text: "José"},
		{name: "Latin-1 by declaration", in: declare("ISO-8859-1") + latin1, text: "José"},
		{name: "Latin-1 by HTTP", charset: "latin1", in: latin1, text: "José"},
		{name: "Latin-1 that looks like UTF-8", in: declare("ISO-8859-1") + utf8, text: "JosÃ©"},
		{name: "Latin-1 under a fixed charset", charset: "utf-8", in: declare("ISO-8859-1") + latin1, text: "José"},
		{name: "recoded to Latin-1", charset: "iso-8859-1", in: declare("UTF-8") + latin1, text: "José"},
		{name: "recoded from Latin-1", charset: "utf-8", in: declare("ISO-8859-1") + utf8, text: "José"},
		{name: "recoded from UTF-16", charset: "utf-8", in: declare("utf-16") + utf8, text: "José"},
		{name: "labels differ over ASCII", charset: "iso-8859-1", in: declare("UTF-8") + "<a>Bob</a>", text: "Bob"},

		{name: "ambiguous", charset: "iso-8859-1", in: declare("UTF-8") + utf8, refusal: "make them agree"},
		{name: "not UTF-8", charset: "utf-8", in: latin1, refusal: "not UTF-8"},
		{name: "not UTF-16", in: declare("UTF-16") + utf8, refusal: "labelled UTF-16"},
		{name: "unknown charset", charset: "koi8-r", in: utf8, refusal: `"koi8-r" is not supported`},
		{name: "unknown declaration", in: declare("Shift_JIS") + utf8, refusal: `"Shift_JIS" is not supported`},
		{name: "UTF-32", in: "\xFF\xFE\x00\x00<\x00\x00\x00", refusal: "UTF-32"},
		{name: "odd length", in: inUTF16(utf8, binary.BigEndian) + "\x00", refusal: "half a character"},
		{name: "lone surrogate", in: "\xFE\xFF\xD8\x00\x00<", refusal: "half a character"},
		{name: "final surrogate", in: "\xFE\xFF\xD8\x00", refusal: "half a character"},
	} {
		t.Run(c.name, func(t *testing.T) {
			root, err := xmltree.Read(strings.NewReader(c.in), c.charset, xmltree.DefaultLimits)
			if c.refusal != "" {
				require.ErrorIs(t, err, xmltree.ErrEncoding)
				require.ErrorContains(t, err, c.refusal)
				return
			}
			require.NoError(t, err)
			assert.Equal(t, c.text, root.Text())
		})
	}
}

func numbered(format string, n int) string {
	var out strings.Builder
	for i := range n {
		fmt.Fprintf(&out, format, i)
	}
	return out.String()
}

func TestLimits(t *testing.T) {
	limits := xmltree.DefaultLimits
	for _, c := range []struct {
		name  string
		cause error
		limit int
		build func(n int) string
	}{
		{"bytes", xmltree.ErrTooLarge, limits.Bytes, func(n int) string { return "<a/>" + strings.Repeat(" ", n-4) }},
		{"depth", xmltree.ErrTooDeep, limits.Depth, func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }},
		{"elements", xmltree.ErrTooManyNodes, limits.Nodes, func(n int) string { return "<a>" + strings.Repeat("<b/>", n-1) + "</a>" }},
		{"all nodes", xmltree.ErrTooManyNodes, limits.Nodes, func(n int) string { return "<a b=''>" + strings.Repeat("<b/>", n-3) + "text</a>" }},
		{"attributes", xmltree.ErrTooManyAttributes, limits.Attributes, func(n int) string { return "<a" + numbered(" a%d=''", n) + "/>" }},
		{"namespaces", xmltree.ErrTooManyNamespaces, limits.Namespaces, func(n int) string {
			return "<a xmlns='urn:a'><b" + numbered(" xmlns:p%d='urn:p'", n-1) + "/><c xmlns='urn:c'/></a>"
		}},
		{"name", xmltree.ErrNameTooLong, xmltree.MaxName, func(n int) string { return "<" + strings.Repeat("a", n) + "/>" }},
		{"namespace", xmltree.ErrNameTooLong, xmltree.MaxName, func(n int) string { return "<a xmlns='" + strings.Repeat("a", n) + "'/>" }},
	} {
		t.Run(c.name, func(t *testing.T) {
			parse(t, c.build(c.limit))
			_, err := xmltree.Parse([]byte(c.build(c.limit+1)), limits)
			require.ErrorIs(t, err, c.cause)
			require.ErrorIs(t, err, xmltree.ErrLimit)
			require.ErrorContains(t, err, fmt.Sprint("at most ", c.limit))
		})
	}
}

func TestBulkLimitsAdmitAnIndex(t *testing.T) {
	index := []byte("<index>" + numbered("<entry><address>https://grid.example/groups/%d</address></entry>", 20_000) + "</index>")
	_, err := xmltree.Parse(index, xmltree.DefaultLimits)
	require.ErrorIs(t, err, xmltree.ErrLimit)
	root, err := xmltree.Parse(index, xmltree.BulkLimits)
	require.NoError(t, err)
	assert.Len(t, root.Child, 20_000)
}

func TestFloodsStopAtTheLimit(t *testing.T) {
	size := xmltree.DefaultLimits.Bytes - 100
	for name, flood := range map[string]string{
		"elements":   "<a>" + strings.Repeat("<b/>", size/4),
		"nesting":    strings.Repeat("<a>", size/3),
		"attributes": "<a" + numbered(" a%d=''", size/11),
	} {
		data := []byte(flood)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := xmltree.Parse(data, xmltree.DefaultLimits)
		runtime.ReadMemStats(&after)
		require.ErrorIs(t, err, xmltree.ErrLimit, name)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(6<<20), name)
	}
}

func TestReadStopsAtTheLimit(t *testing.T) {
	input := strings.NewReader(strings.Repeat(" ", 5000))
	_, err := xmltree.Read(input, "", xmltree.Limits{Bytes: 1000})
	require.ErrorIs(t, err, xmltree.ErrTooLarge)
	assert.Equal(t, 5000-1001, input.Len())
}

func TestReadReportsABrokenStream(t *testing.T) {
	broken := errors.New("connection reset")
	_, err := xmltree.Read(io.MultiReader(strings.NewReader("<a/>"), iotest.ErrReader(broken)), "", xmltree.DefaultLimits)
	require.ErrorIs(t, err, broken)
}
