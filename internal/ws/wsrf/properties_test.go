package wsrf

import (
	"context"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

var item = xml.Name{Local: "Item"}

// list is a resource with as many items as it is told, which counts those made and the turns that its reads take.
type list struct {
	Properties
	made, turns, running int
}

func newList(items int, text func(i int) string) *list {
	l := &list{}
	l.PortType = &stubs.PortType{Service: "List", Document: xml.Name{Space: stubs.Namespace, Local: "List"}, Properties: []xml.Name{item}}
	l.Queue = func(context.Context) (func(), error) {
		l.turns++
		l.running++
		return func() { l.running-- }, nil
	}
	l.Open = func(context.Context) (Resource, error) {
		return func(_ xml.Name, out *Values) (err error) {
			for i := 0; i < items && err == nil; i++ {
				el := etree.NewElement(item.Local)
				el.SetText(text(i))
				l.made++
				err = out.Add(el)
			}
			return err
		}, nil
	}
	return l
}

func short(int) string { return "x" }

func (l *list) query(t *testing.T, text string) (*stubs.QueryResourcePropertiesResponse, error) {
	return l.QueryResourceProperties(t.Context(), &stubs.QueryResourceProperties{QueryExpression: stubs.Expression{Text: text}})
}

func wantTooLarge(t *testing.T, err error) {
	t.Helper()
	var fault *stubs.Fault
	require.ErrorAs(t, err, &fault)
	assert.Equal(t, stubs.QueryEvaluationErrorFault, fault.Name)
	assert.Equal(t, stubs.ErrorCode(refusal.ReplyTooLarge.Name), fault.Code)
	assert.Contains(t, fault.Description, "FindGroups")
}

func TestWhatIsTooLargeToSendCanStillBeQueried(t *testing.T) {
	t.Parallel()
	l := newList(maxReply.Nodes, short)
	_, err := l.GetResourceProperty(t.Context(), &stubs.GetResourceProperty{Name: item})
	require.ErrorIs(t, err, refusal.ReplyTooLarge)
	require.ErrorContains(t, err, "FindGroups")
	assert.Equal(t, maxReply.Nodes/2, l.made+1, "the read stops at the limit")
	_, err = l.GetResourcePropertyDocument(t.Context(), nil)
	require.ErrorIs(t, err, refusal.ReplyTooLarge)
	_, err = l.query(t, "Item/text()")
	wantTooLarge(t, err)

	reply, err := l.query(t, "count(Item)")
	require.NoError(t, err)
	assert.Equal(t, fmt.Sprint(maxReply.Nodes), reply.Any[0].FindElement("Value").Text())
	assert.Equal(t, 4, l.turns)
	assert.Zero(t, l.running, "a refusal gives its turn back too")
}

func TestAReplyIsMeasuredAsItIsWritten(t *testing.T) {
	t.Parallel()
	filled := func(filler string) *list {
		return newList(1, func(int) string { return strings.Repeat(filler, maxReply.Bytes/4) })
	}
	_, err := filled("a").query(t, "string(Item)")
	require.NoError(t, err)
	_, err = filled("&").query(t, "string(Item)")
	wantTooLarge(t, err)
}

func TestADocumentTooLargeToPackIsRefused(t *testing.T) {
	t.Parallel()
	const size = 8 << 20
	text := strings.Repeat("a", size+100)
	l := newList(100, func(i int) string { return text[:size+i] })
	_, err := l.query(t, "count(Item)")
	require.ErrorIs(t, err, refusal.ReplyTooLarge)
	assert.Equal(t, maxDocumentMemory/size, l.made)
}

func TestOnlyAHeavyReadTakesATurn(t *testing.T) {
	t.Parallel()
	l := newList(maxLight.Nodes/4, short)
	_, err := l.query(t, "count(Item)")
	require.NoError(t, err)
	assert.Zero(t, l.turns)
	_, err = l.query(t, "Item/text()")
	require.NoError(t, err)
	assert.Equal(t, 1, l.turns, "a light document can give a heavy reply")

	l.Queue = func(context.Context) (func(), error) { return nil, refusal.Unavailable.Errorf("busy") }
	_, err = l.GetMultipleResourceProperties(t.Context(), &stubs.GetMultipleResourceProperties{ResourceProperties: []xml.Name{item, item, item}})
	require.ErrorIs(t, err, refusal.Unavailable)
}

func TestOneRequestNamesOnlySoManyProperties(t *testing.T) {
	t.Parallel()
	l := newList(1, short)
	request := stubs.GetMultipleResourceProperties{ResourceProperties: slices.Repeat([]xml.Name{item}, maxNames)}
	reply, err := l.GetMultipleResourceProperties(t.Context(), &request)
	require.NoError(t, err)
	assert.Len(t, reply.Any, maxNames)
	request.ResourceProperties = append(request.ResourceProperties, item)
	_, err = l.GetMultipleResourceProperties(t.Context(), &request)
	require.ErrorIs(t, err, refusal.RequestTooLarge)
}
