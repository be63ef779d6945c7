package soaptest

import (
	"encoding/xml"
	"net/http"

	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
)

// ReadRequest receives a request and parses it at once.
func ReadRequest(r *http.Request, limits xmltree.Limits, understood ...xml.Name) (*soap.Request, error) {
	request, err := soap.Receive(r, limits)
	if err != nil {
		return request, err
	}
	return request, request.Parse(understood...)
}
