package admin

import (
	"context"
	"slices"
	"strconv"
	"time"
)

// anyAudiences are what WLCG and SciTokens put in a token that is for every service.
var anyAudiences = []string{"https://wlcg.cern.ch/jwt/v1/any", "ANY"}

// issuers fetches each issuer's keys as the server would.
func (c *checker) issuers(ctx context.Context) {
	issuers, _ := c.config.OpenIssuers(nil, c.trust, func() time.Time { return c.now }) // an error is a finding already
	for index, i := range issuers {
		c.key = "issuer." + strconv.Itoa(index)
		err := i.Refresh(ctx, c.now)
		switch keys, deviceFlow := i.Offers(); {
		case err != nil:
			c.fail("check its url, which must be exactly the iss claim of its tokens, and that this host can reach and trust it; "+
				"if its keys are on another host, put that in the issuer's own allow_host", "%v", err)
		case keys == 0:
			c.fail("have it sign with RS256 (2048 bits or more) or ES256", "%s publishes no key that can verify tokens", i.URL)
		case !deviceFlow:
			c.warn("turn it on at the issuer, or have users get their tokens another way",
				"%s offers no device flow, which gridshare login needs", i.URL)
		default:
			c.ok("%s answers, and offers the device flow; keys that can verify tokens: %d", i.URL, keys)
		}
		if slices.ContainsFunc(i.Audiences, func(audience string) bool { return slices.Contains(anyAudiences, audience) }) {
			c.warn(`take the "any" audience out of audiences`, "any service that gets such a token of %s can use it here", i.URL)
		}
	}
}
