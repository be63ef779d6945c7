package wsrf

import (
	"context"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/xpath"
)

var (
	// maxReply holds the members of the largest group. A reply is built as a tree, twice over: tens of megabytes at this size.
	maxReply = xpath.Size{Nodes: 150_000, Bytes: 8 << 20}
	// maxLight is about a hundred groups. A larger read or reply waits in the Queue.
	maxLight = xpath.Size{Nodes: 10_000, Bytes: 512 << 10}
)

// maxDocumentMemory bounds a document that is packed for a query. 10,000 groups of ten members take about 20 MB.
const maxDocumentMemory = 128 << 20

const narrowerWays = "page through groups with FindGroups, or select less with QueryResourceProperties"

// Values takes the values of properties, and keeps none of them as a tree. Once a method fails, the read is over.
type Values struct {
	ctx     context.Context
	builder *xpath.Builder
	isReply bool // all that is added will be sent
	queue   func(context.Context) (done func(), err error)
	done    func() // set while the read holds the Queue's slot
}

func (p Properties) newValues(ctx context.Context, isReply bool) *Values {
	return &Values{ctx: ctx, builder: xpath.NewBuilder(), isReply: isReply, queue: p.Queue}
}

// Add copies values.
func (v *Values) Add(values ...*etree.Element) error {
	for _, value := range values {
		v.builder.Add(value)
		if err := v.check(); err != nil {
			return err
		}
	}
	return nil
}

// Within is Add for a value too large to be made whole. What fill adds goes into el, after the children that it has.
func (v *Values) Within(el *etree.Element, fill func() error) error {
	v.builder.Open(el)
	defer v.builder.Close()
	if err := v.check(); err != nil {
		return err
	}
	return fill()
}

func (v *Values) check() error {
	switch size := v.builder.Size(); {
	case v.isReply && !size.Within(maxReply):
		return refusal.ReplyTooLarge.Errorf("the reply would have over %d XML nodes or %d MiB; %s", maxReply.Nodes, maxReply.Bytes>>20, narrowerWays)
	case v.builder.Memory() > maxDocumentMemory:
		return refusal.ReplyTooLarge.Errorf("the property document is too large to query; page through groups with FindGroups")
	default:
		return v.queueIfHeavy(size)
	}
}

// queueIfHeavy waits in the Queue, the first time that the read exceeds maxLight.
func (v *Values) queueIfHeavy(size xpath.Size) (err error) {
	if v.queue != nil && v.done == nil && !size.Within(maxLight) {
		v.done, err = v.queue(v.ctx)
	}
	return err
}

func (v *Values) release() {
	if v.done != nil {
		v.done()
	}
}
