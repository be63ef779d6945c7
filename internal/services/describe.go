package services

import (
	"errors"
	"net/http"

	"github.com/gridshare/gridshare/pkg/stubs"
	"github.com/gridshare/gridshare/wsdl"
)

// describe serves WSDL to anyone. It does not look the instance up, so it does not reveal which groups exist.
func (s *Server) describe(w http.ResponseWriter, r *http.Request) {
	svc, instance, err := s.lookup(r.URL.Path)
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	at := s.Base.Service(svc.portType.Service)
	if instance != "" {
		at = s.Base.Instance(svc.portType.Service, instance)
	}
	document, err := wsdl.Service{
		Name: svc.portType.Service, Address: at.String(), ImportBase: s.Base.Service(stubs.PortTypeGroupManager.Service).String(),
	}.Document(r.URL.RawQuery)
	switch {
	case errors.Is(err, wsdl.ErrNotFound):
		http.Error(w, "This is a SOAP service: POST to it. Its contract is at "+at.String()+
			"?wsdl, in one file at ?singleWsdl, and for Java and .NET at ?basicWsdl.", http.StatusNotFound)
	case err != nil:
		s.Log.Error("a contract could not be made", "service", svc.portType.Service, "error", err)
		http.Error(w, "The service failed.", http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", wsdl.ContentType)
		_, _ = w.Write(document) // a reader who hangs up needs no answer
	}
}
