package stubs

import (
	"encoding/json"
	"encoding/xml"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gridshare/gridshare/internal/testkit/schematest"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

func TestEveryElementSurvivesXMLAndJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := sampler{t, func() bool { return rapid.Bool().Draw(t, "absent") }}
		for _, e := range allElements {
			sent := s.value(e.valueType())
			got, err := e.decodeValue(overTheWire(t, e.encodeValue(sent)), true)
			require.NoError(t, err)
			want := comparableForm(t, sent)
			require.Equal(t, want, comparableForm(t, got), e.name().Local)

			read := reflect.New(e.valueType())
			require.NoError(t, json.Unmarshal([]byte(want), read.Interface()))
			require.Equal(t, want, comparableForm(t, read.Elem()), e.name().Local)
		}
	})
}

func TestEveryElementAndFaultIsValid(t *testing.T) {
	documents := map[string][]byte{}
	for _, e := range allElements {
		if e.name().Space == NamespaceDelegation && e.name() != ElementNewProxyReq.Name {
			continue // no schema describes the wrapper of an rpc message
		}
		full, bare := examples(e)
		documents[e.name().Local+" full"], documents[e.name().Local+" bare"] = xmltree.Marshal(full), xmltree.Marshal(bare)
	}
	for _, name := range allFaults {
		documents[name.Local+" full"] = xmltree.Marshal(fullFault(name).Detail())
		documents[name.Local+" bare"] = xmltree.Marshal((&Fault{Name: name}).Detail())
	}
	never := TerminateNever()
	for label, el := range map[string]*etree.Element{
		"SetTerminationTime":         ElementSetTerminationTime.Encode(SetTerminationTime{never}),
		"SetTerminationTimeResponse": ElementSetTerminationTimeResponse.Encode(SetTerminationTimeResponse{}),
		"TerminationTime":            ElementTerminationTime.Encode(time.Time{}),
		"Add":                        ElementAdd.Encode(Add{InitialTerminationTime: never}),
		"AddResponse":                ElementAddResponse.Encode(AddResponse{}),
		"Entry":                      ElementEntry.Encode(Entry{}),
		"Subscribe":                  ElementSubscribe.Encode(Subscribe{InitialTerminationTime: never}),
		"Renew":                      ElementRenew.Encode(Renew{TerminationTime: never}),
		"RenewResponse":              ElementRenewResponse.Encode(RenewResponse{}),
	} {
		documents[label+" nil"] = xmltree.Marshal(el)
	}

	for name, load := range map[string]func(testing.TB) schematest.Schema{"ours": schematest.Ours, "official": schematest.Official} {
		t.Run(name, func(t *testing.T) {
			schema := load(t)
			require.NoError(t, schema.Validate(t, documents))
			noRole := map[string][]byte{"member": xmltree.Marshal(ElementMember.Encode(Member{}))}
			require.ErrorContains(t, schema.Validate(t, noRole), "Role")
		})
	}
}

// FuzzDecode checks that whatever a server accepts, a client reads alike, and that it survives being sent on.
func FuzzDecode(f *testing.F) {
	for _, e := range allElements {
		full, _ := examples(e)
		f.Add(xmltree.Marshal(full))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		el, err := xmltree.Parse(data, xmltree.DefaultLimits)
		if err != nil {
			return
		}
		i := slices.IndexFunc(allElements, func(e anyElement) bool { return xmltree.Is(el, e.name()) })
		if i < 0 {
			return
		}
		e := allElements[i]
		strict, err := e.decodeValue(el, true)
		if err != nil {
			require.ErrorAs(t, err, new(*DecodeError))
			return
		}
		lenient, err := e.decodeValue(el, false)
		require.NoError(t, err)
		again, err := e.decodeValue(overTheWire(t, e.encodeValue(strict)), true)
		require.NoError(t, err)
		want := comparableForm(t, strict)
		require.Equal(t, want, comparableForm(t, lenient))
		require.Equal(t, want, comparableForm(t, again))
	})
}

// FuzzEncode checks that no text, wherever it is put, makes a message ill-formed or changes more than it must.
func FuzzEncode(f *testing.F) {
	for _, seed := range []string{"", "a\x00\x1b\xff\uFFFE", "]]></x><!--", "\r\n\t", "xmlns", "wsrf-rp", xmlNamespace, "a:b", "\x97", strings.Repeat("a", 251)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if len("xmlns:"+carriable(text)) > xmltree.MaxName { // it is used as a prefix too
			return
		}
		name := xml.Name{Space: text, Local: text}
		overTheWire(t, ElementGetResourceProperty.Encode(GetResourceProperty{name}))
		overTheWire(t, ElementTopicExpression.Encode(SimpleTopic(name)))
		overTheWire(t, (&Fault{Name: name, Code: ErrorCode(text), Description: text}).Detail())

		query := QueryResourceProperties{Expression{URI(text), text, map[string]string{text: "urn:other", "p": text}}}
		got, err := ElementQueryResourceProperties.Decode(overTheWire(t, ElementQueryResourceProperties.Encode(query)))
		require.NoError(t, err)
		require.Equal(t, carriable(text), got.QueryExpression.Text)
	})
}
