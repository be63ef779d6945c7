package container

import (
	"net/http"

	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/throttle"
)

func (c *Container) wireGateway(*auth.Authenticator, *throttle.Limiter) http.Handler {
	return http.NotFoundHandler()
}
