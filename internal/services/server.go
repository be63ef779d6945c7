// Package services is the SOAP interface of gridshare. It joins the generated stubs to the use cases, and is the one place
// where errors become faults.
package services

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/edge"
	"github.com/gridshare/gridshare/internal/groups"
	"github.com/gridshare/gridshare/internal/index"
	"github.com/gridshare/gridshare/internal/notify"
	"github.com/gridshare/gridshare/internal/ws/wsrf"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Config is what the services need.
type Config struct {
	Base      address.Base
	GuestBase address.Base // where links lead
	Auth      *auth.Authenticator
	Host      func() *gsi.Credential // signs receipts and replies
	Groups    *groups.Service
	Throttle  *edge.Throttle
	Now       func() time.Time
	Log       *slog.Logger
	Measure   func(*stubs.Operation, *stubs.Fault, time.Duration)

	Index         *index.Service
	Notifications *notify.Service
	Mail          *notify.Mailer // nil without [mail]
	// ConsoleLink makes a link for a token user, or for the holder of a chain. It is nil without a console.
	ConsoleLink func(context.Context, access.Caller, []*x509.Certificate) (*url.URL, time.Time, error)
	// InvitationLink returns where a browser accepts an invitation. It too is nil without a console.
	InvitationLink func(groups.InvitationCode) *url.URL

	heavyReads *wsrf.Queue // shared by the properties of every service
}

// Server serves everything under address.ServicesPath.
type Server struct {
	Config
	services map[string]service
}

type service struct {
	portType  *stubs.PortType
	instances bool // each of its resources has a URL of its own
	handlers  []stubs.Handler
}

// New returns the services.
func New(config Config) *Server {
	config.heavyReads = wsrf.NewQueue()
	return newServer(config)
}

// At returns the same services for another address of the container, which their replies then name.
func (s *Server) At(base address.Base) *Server {
	config := s.Config
	config.Base = base
	return newServer(config)
}

func newServer(config Config) *Server {
	s := &Server{Config: config, services: map[string]service{}}
	for _, svc := range slices.Concat(indexServices(config), notificationServices(config), delegationServices(config), []service{
		{stubs.PortTypeGroupManager, false, stubs.GroupManagerV2Handlers(newGroupManager(config))},
		{stubs.PortTypeDynamicGroup, true, stubs.DynamicGroupV2Handlers(newDynamicGroup(config))},
	}) {
		s.services[svc.portType.Service] = svc
	}
	return s
}

// Serve answers a GET with WSDL, and anything else as SOAP.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, admission *edge.Admission) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		if admission.WaitForCPU() == nil { // anyone may ask for WSDL, and generating it takes time
			s.describe(w, r)
		}
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	s.serveSOAP(w, r, admission)
}
