package services

import (
	"context"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/ws/soap"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/internal/ws/wssec"
	"github.com/gridshare/gridshare/internal/ws/xmltree"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func (s *Server) serveSOAP(w http.ResponseWriter, r *http.Request, admission *edge.Admission) {
	started := time.Now()
	s.Auth.AwaitKeys(r, s.Now())
	request, err := readRequest(r, admission)

	c := call{admission: admission}
	if r.TLS != nil {
		c.presented = r.TLS.PeerCertificates
	}
	var payload *etree.Element
	if err == nil {
		payload, err = s.dispatch(r, request, &c)
	}
	var response *soap.Response
	var fault *stubs.Fault
	if err == nil {
		response = request.Reply(c.operation.ReplyAction, payload)
	} else {
		fault = s.faultFor(err, &c)
		response = request.Fault(toSOAPFault(fault, err, r.URL.Path, c.operation))
	}
	if wssec.Signed(&request.Message) {
		s.signReply(response, &c)
	}
	s.Measure(c.operation, fault, time.Since(started))
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(edge.ReplyTimeout)) // on a closed connection the write fails too
	s.logCall(r, &c, fault, response.Write(w), time.Since(started))
}

// dispatch finds the operation, authenticates the caller and runs it. It notes in c what it learns on the way.
func (s *Server) dispatch(r *http.Request, request *soap.Request, c *call) (*etree.Element, error) {
	if err := s.verifySignature(r, request, c); err != nil {
		return nil, err
	}
	handler, err := s.route(r.URL.Path, request, c)
	if err != nil {
		return nil, err
	}
	if err := s.Auth.Offers(c.operation); err != nil {
		return nil, err
	}
	if err := s.admit(r, request, c); err != nil {
		return nil, err
	}
	anyGroup := c.operation == stubs.OpAskPermission && c.instance == string(groups.AnyGroup)
	if c.service.portType == stubs.PortTypeDynamicGroup && !anyGroup {
		if _, err := groupID(c.instance); err != nil {
			return nil, err
		}
	}
	wsrf.KeepNamesBare(request.Payload)
	return handler.Serve(context.WithValue(r.Context(), callKey{}, c), request.Payload)
}

// admit applies the table of permissions, and the caller's own limits.
func (s *Server) admit(r *http.Request, request *soap.Request, c *call) (err error) {
	permission, now := auth.PermissionFor(c.permittedAs()), s.Now()
	if permission.Public() {
		return nil
	}
	if c.caller, err = s.authenticate(r, c, now); err != nil {
		return err
	}
	// Replays are refused before the rate limit, so that whoever captured a message cannot spend its signer's allowance.
	if c.signature != nil {
		check := func() error { return s.Auth.RefuseReplay(r.Context(), c.signature) }
		if err := c.admission.WaitForReplayCheck(c.caller.User, check); err != nil {
			return err
		}
	}
	if err := s.Throttle.Spend(c.caller.User, permission.Cost, now); err != nil {
		return err
	}
	heavy := permission.Costly() || countElements(request.Envelope) > maxOrdinaryElements
	if err := c.admission.WaitAsUser(c.caller.User, heavy); err != nil {
		return err
	}
	if err := s.Auth.RememberName(r.Context(), c.caller); err != nil {
		return err
	}
	s.Mail.Remember(r.Context(), c.caller)
	return s.Groups.AuditCall(r.Context(), c.caller, s.Auth.Permit(c.caller, c.permittedAs()))
}

func (s *Server) route(path string, request *soap.Request, c *call) (handler stubs.Handler, err error) {
	if c.service, c.instance, err = s.lookup(path); err != nil {
		return handler, err
	}
	name := xmltree.Name(request.Payload)
	i := slices.IndexFunc(c.service.handlers, func(h stubs.Handler) bool { return h.Operation.Request == name })
	if i < 0 {
		err = refusal.UnknownOperation.Errorf("%s has no operation %s; its contract is at %s?wsdl",
			c.service.portType.Service, xmltree.Describe(name), s.Base.Service(c.service.portType.Service))
		if !slices.ContainsFunc(c.service.handlers, func(h stubs.Handler) bool { return acceptsAction(h.Operation, request.Action) }) {
			err = badAction{badHeader{err}, request.Action}
		}
		return handler, err
	}
	handler = c.service.handlers[i]
	c.operation, c.payload = handler.Operation, request.Payload
	if err := c.checkAction(request.Action); err != nil {
		return handler, badAction{badHeader{err}, request.Action}
	}
	if err := c.checkAction(request.SOAPAction); err != nil {
		return handler, err
	}
	if key := request.Block(stubs.ElementGroupKey.Name); key != nil {
		if err := c.addressByKey(xmltree.Value(key)); err != nil {
			return handler, badHeader{err}
		}
	}
	return handler, nil
}

func (c *call) checkAction(action string) error {
	if acceptsAction(c.operation, action) {
		return nil
	}
	return refusal.UnknownOperation.Errorf("the action %.200q does not belong to the body's operation %s; send %q, or none",
		action, c.operation.Name, c.operation.Action)
}

func acceptsAction(operation *stubs.Operation, action string) bool {
	// Renew and Unsubscribe belong to two port types of their standard, and clients name either.
	action = strings.Replace(action, "/PausableSubscriptionManager/", "/SubscriptionManager/", 1)
	// GridSite's contract has no actions, and its clients send what they like.
	return action == "" || action == operation.Action || operation.Action == ""
}

// addressByKey takes the group from a reference parameter.
func (c *call) addressByKey(key string) error {
	switch {
	case c.service.portType != stubs.PortTypeDynamicGroup:
		return refusal.InvalidEnvelope.Errorf("%s takes no GroupKey header", c.service.portType.Service)
	case c.instance != "" && c.instance != key:
		return refusal.InvalidEnvelope.Errorf("the GroupKey header and the URL name different groups")
	}
	c.instance = key
	return nil
}

func (s *Server) lookup(path string) (service, string, error) {
	name, instance, _ := address.Split(path)
	svc, known := s.services[name]
	if !known || (instance != "" && !svc.instances) {
		return service{}, "", refusal.UnknownService.Errorf("there is no service at %.200q; under %s there are %s",
			path, address.ServicesPath, strings.Join(slices.Sorted(maps.Keys(s.services)), ", "))
	}
	return svc, instance, nil
}

// logCall writes one line for each request. Nothing of the message's body is in it but a fault's own description.
func (s *Server) logCall(r *http.Request, c *call, fault *stubs.Fault, writeErr error, took time.Duration) {
	attributes := []slog.Attr{slog.String("path", edge.Clip(r.URL.Path)), slog.String("from", r.RemoteAddr), slog.Duration("took", took)}
	if c.operation != nil {
		attributes = append(attributes, slog.String("operation", c.operation.Name))
	}
	if !c.caller.User.IsZero() {
		attributes = append(attributes, slog.String("user", c.caller.User.String()))
	}
	if fault != nil {
		attributes = append(attributes, slog.String("fault", string(fault.Code)), slog.String("reason", edge.Clip(fault.Description)))
	}
	if writeErr != nil {
		attributes = append(attributes, slog.String("undelivered", writeErr.Error()))
	}
	s.Log.LogAttrs(r.Context(), slog.LevelInfo, "call", attributes...)
}
