package gateway_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestNothingLeavesTheShare(t *testing.T) {
	w := newWorld(t, writable)
	w.put("other/a", "a")
	w.share(w.alice, "/data/other", writable)
	root, server := w.path(w.root), w.path(w.server)
	group, _, _ := strings.Cut(strings.TrimPrefix(root, "/gateway/"), "/")
	fill := strings.NewReplacer("{root}", root, "{server}", server, "{group}", group, "{gateway}", w.URL,
		"{door}", w.door.host, "{node}", w.node.host, "{stranger}", w.stranger.host).Replace

	// An attempt is a request line, headers, and after an empty line a body.
	for code, attempts := range map[refusal.Code][]string{
		refusal.NotShared: {
			"GET {server}/data/diary", "GET {server}/data/optics-private/key", "GET {server}/data/optics%20/run1.dat",
			"GET {server}/data/Optics/run1.dat", "GET {server}/data/optics;x/run1.dat", "GET {server}", "PROPFIND {server}/data\nDepth: 1",
			"PUT {server}/data/opticsx\n\nbody", "GET {server}/.well-known/oauth-authorization-server",
			"GET /gateway/{group}/{node}/data/optics/run1.dat", "GET /gateway/{group}/{stranger}/data/optics/run1.dat",
			"MOVE {root}/run1.dat\nDestination: {server}/data/stolen", "COPY {root}/run1.dat\nDestination: {server}/data/optics-private/key",
			"COPY {server}/data/diary\nDestination: {root}/diary", "COPY {root}/run1.dat\nDestination: /gateway/{group}/{node}/data/optics/x",
		},
		refusal.UnsafePath: {
			"GET {root}/../diary", "GET {root}/./run1.dat", "GET {root}/raw/../../diary", "GET {root}/%2e%2e/diary", "GET {root}/.%2E/diary",
			"GET {root}/%252e%252e/diary", "GET {root}/..;x/diary", "GET {root}/..%3B/diary", "GET {root}/..%20/diary", "GET {root}/..%23/diary",
			"GET {root}/..%2fdiary", "GET {root}/..%252Fdiary", "GET {root}/..%5cdiary", `GET {root}/..\diary`, "GET {root}/%c0%ae%c0%ae/diary",
			"GET {root}%2f..%2fdiary", "GET {root}//../diary", "MKCOL {root}/x%26mgm.path=", "DELETE {root}/;x", "DELETE {root}/%20",
			"GET {root}/run1.dat%00", "GET {root}/..%2500/diary", "GET {root}/a%0d%0aX:%20y", "GET {root}/a%250d%250aX", "GET {root}/run1.dat#x",
			"GET {root}/run1.dat?authz=TOKEN", "GET {root}/run1.dat?", "GET {root}/run1.dat%3Fxrd.gsiusrpxy=x", "GET {root}/run1.dat%253Foss.lcl=1",
			"GET {root}/..%3F", "GET {gateway}{root}/run1.dat", "GET /%67ateway/{group}/{door}/data/optics/run1.dat",
			"GET /gateway/{group}/x@{door}/data/optics/run1.dat", "GET /gateway/{group}/{door}%2Fdata%2Foptics/run1.dat",
			"GET /gateway/{group}/../{door}/data/optics/run1.dat", "GET /gateway/", "GET {root}/" + strings.Repeat("a", 4096),
			"MOVE {root}/run1.dat\nDestination: {root}/../stolen", "MOVE {root}/run1.dat\nDestination: {gateway}{root}/%2e%2e/stolen",
			"MOVE {root}/run1.dat\nDestination: {root}/x?authz=TOKEN", "MOVE {root}/run1.dat\nDestination: {root}/x%3Foss.cgroup=y",
		},
		refusal.OutsideShare: {
			"DELETE {root}", "DELETE {root}/", "MOVE {root}/run1.dat\nDestination: {server}/data/other/b",
			"COPY {root}/run1.dat\nDestination: https://{stranger}/loot", "COPY {root}/run1.dat\nDestination: https://{door}/data/optics/x",
			"COPY {root}/run1.dat\nDestination: https://{stranger}{root}/x", "COPY {root}/run1.dat\nDestination: //{stranger}{root}/x",
			"COPY {root}/run1.dat\nDestination: {gateway}@{stranger}{root}/x", "MOVE {root}/run1.dat\nDestination: ../stolen",
			"MOVE {root}/run1.dat\nDestination: /data/stolen", "MOVE {root}\nDestination: {server}/data/other/b",
			"MOVE {root}/run1.dat\nDestination: /gateway/019b76da-a800-7c3e-9f41-5d2e8a6b1c07/{door}/data/optics/x",
		},
		refusal.InvalidValue: {
			"MOVE {root}/run1.dat", "MOVE {root}/run1.dat\nDestination: {root}/a\nDestination: {server}/data/stolen",
			"MOVE {root}/raw\nDestination: {root}\nOverwrite: T", "COPY {root}/run1.dat\nDestination: {root}/run1.dat/",
			"GET {root}/run1.dat\n\nGET /data/diary HTTP/1.1", "MKCOL {root}/link\n\n<mkcol/>", "PROPFIND {root}\nDepth: 0\n\n<searchrequest/>",
		},
		refusal.MethodNotAllowed: {
			"POST {root}/run1.dat\nContent-Type: application/macaroon-request\n\n{}", "POST {server}/.oauth2/token", "PROPPATCH {root}/run1.dat",
			"LOCK {root}/run1.dat", "PATCH {root}/run1.dat", "TRACE {root}", "BIND {root}/link", "MKREDIRECTREF {root}/link", "ACL {root}",
			"SEARCH {root}", "REPORT {root}", "get {root}/run1.dat",
		},
		refusal.HeaderNotAllowed: {
			"COPY {root}/x\nSource: https://{door}/data/diary", "COPY {root}/run1.dat\nDestination: {root}/x\nCredential: gridsite",
			"COPY {root}/run1.dat\nDestination: {root}/x\nTransferHeaderAuthorization: Bearer TOKEN", "GET {root}/run1.dat\nDestination: {root}/x",
			"DELETE {root}/run1.dat\nIf: <https://{door}/data/diary> ([\"x\"])", "PUT {root}/run1.dat\nContent-Range: bytes 0-0/10\n\nx",
			"PROPFIND {root}", "PROPFIND {root}\nDepth: infinity",
			"PROPFIND {root}\nDepth: 0\nDepth: 1", "MOVE {root}/raw\nDestination: {root}/x\nOverwrite: maybe",
		},
		refusal.MalformedXML: {
			"PROPFIND {root}\nDepth: 0\n\n" + `<!DOCTYPE p [<!ENTITY e SYSTEM "/data/diary">]><propfind xmlns="DAV:"><prop>&e;</prop></propfind>`,
		},
		refusal.RequestTooLarge: {"PROPFIND {root}\nDepth: 0\n\n" + `<propfind xmlns="DAV:">` + strings.Repeat(" ", 64<<10) + "</propfind>"},
		refusal.GatewayChained:  {"GET {root}/run1.dat\nGridshare-Forwarded: 1"},
		refusal.UnknownGroup:    {"GET /gateway/019b76da-a800-7c3e-9f41-5d2e8a6b1c07/{door}/data/optics/run1.dat"},
	} {
		for _, attempt := range attempts {
			t.Run(attempt[:min(len(attempt), 90)], func(t *testing.T) {
				head, body, _ := strings.Cut(fill(attempt), "\n\n")
				lines := strings.Split(head, "\n")
				w.Clock.Advance(time.Second)
				got := receive(t, w.dial(t, lines[0]+" HTTP/1.1", body, append(lines[1:], "Connection: close")...))
				assert.Equal(t, code.Name, got.header.Get("Gridshare-Refusal"), got.body)
				assert.Equal(t, 4, got.status/100)
				assert.Empty(t, append(append(w.door.visits(), w.node.visits()...), w.stranger.visits()...))

				event := w.latestEvent(w.bob)
				assert.Equal(t, []any{"gateway.use", code.Name, w.bob.DN}, []any{event.Action, event.Refusal, event.Actor})
				assert.Regexp(t, "^"+strings.Fields(attempt)[0]+": |with varying details", event.Detail)
				assert.NotContains(t, event.Detail, "TOKEN")
			})
		}
	}
	assert.Empty(t, w.ledger())
	assert.NotContains(t, w.Log(), "TOKEN")

	receive(t, w.dial(t, "GET "+root+"/run1.dat HTTP/1.1", "")).is(t, 200, "0123456789")
	assert.Len(t, w.door.visits(), 1, "an honest request does arrive")
}

func TestAnOuterShareMayRemoveAnInnerOne(t *testing.T) {
	w := newWorld(t, readOnly)
	w.share(w.alice, "/data/optics/raw", writable)
	w.do("DELETE", "/raw", "").refused(t, 403, refusal.OutsideShare)
	w.share(w.alice, "/data/optics", writable)
	w.do("DELETE", "/raw", "").is(t, 204, "")
}

func TestAGatewayIsNoStorageForAnother(t *testing.T) {
	w := newWorld(t, readOnly)
	second := w.Peer(allow(strings.TrimPrefix(w.URL, "https://"), w.node.host))
	bob := second.As(w.bob.Credential)
	friends := bob.Create("friends", stubs.GroupPolicy{Admission: stubs.AdmissionOpen})
	bob.Store(friends, testbed.DelegationLifetime)

	_, err := bob.Group(friends).AddResourceToGroup(t.Context(), &stubs.AddResourceToGroup{Resource: resource.MustParse(w.root), Terms: &readOnly})
	assert.Contains(t, testbed.Refused(t, err, refusal.GatewayChained).Description, "cannot be shared on")

	// Nor by way of storage that passes the trial, and then redirects.
	bob.Share(friends, w.node.resource("/data"), readOnly)
	w.node.answer(func(out http.ResponseWriter, r *http.Request) {
		http.Redirect(out, r, w.root+"/run1.dat", http.StatusFound)
	})
	found, err := bob.Group(friends).GetGatewayAddress(t.Context(), &stubs.GetGatewayAddress{Resource: w.node.resource("/data/x")})
	require.NoError(t, err)
	carol := second.User("Carol")
	carol.Join(friends)
	w.as(carol, "GET", string(found.Address), "").refused(t, 403, refusal.GatewayChained)
	assert.Empty(t, w.door.visits())
}
