package client

import (
	"net/http"
	"time"
)

// The limits, for tests.
const (
	MaxAttempts    = maxAttempts
	MaxSuggestions = maxSuggestions
	MaxOtherGroups = maxOtherGroups
)

// Hurry makes the pauses between attempts too short to notice.
func (c *Client) Hurry() { c.transport.backoff = time.Microsecond }

// Intercept puts wrap between the client and its connections.
func (c *Client) Intercept(wrap func(http.RoundTripper) http.RoundTripper) {
	c.transport.soap.HTTP.Transport = wrap(c.transport.soap.HTTP.Transport)
}
