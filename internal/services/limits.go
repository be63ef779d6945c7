package services

import (
	"net/http"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Limits on a request, which is parsed before its caller is known. The largest real one, a signed putProxy with VOMS
// attributes, has about 40 KB; a share with a hundred named borrowers has about 300 nodes.
const (
	maxRequestBytes      = 256 << 10
	maxRequestNodes      = 5000
	maxRequestDepth      = 64
	maxRequestAttributes = 64
	maxRequestNamespaces = 64

	// maxSignedElements bounds the canonicalization that anyone with any key can cause. A signed request has about 60.
	maxSignedElements = 1000
	// A request with more elements runs as a costly one, since decoding can copy every namespace to each.
	maxOrdinaryElements = 200
)

var requestLimits = xmltree.Limits{
	Bytes: maxRequestBytes, Nodes: maxRequestNodes, Depth: maxRequestDepth, Attributes: maxRequestAttributes, Namespaces: maxRequestNamespaces,
}

// readRequest waits for the whole body first, so that a slow sender holds no CPU slot. It returns with the slot, in which
// the caller is then authenticated.
func readRequest(r *http.Request, admission *edge.Admission) (*soap.Request, error) {
	request, err := soap.Receive(r, requestLimits)
	if err != nil {
		return request, err
	}
	if err := admission.WaitForCPU(); err != nil {
		return request, err
	}
	err = request.Parse(stubs.ElementGroupKey.Name, wssec.Header)
	admission.ChargeBody(request.Size)
	return request, err
}

func countElements(root *etree.Element) int {
	count := 1
	for child := range root.ChildElementsSeq() {
		count += countElements(child)
	}
	return count
}
