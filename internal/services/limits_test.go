package services_test

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/auth"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/internal/services"
	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestARequestAtItsLimitsIsAnsweredAndOneOverIsNot(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t)
	alice, manager := bed.User("Alice"), bed.Service(stubs.PortTypeGroupManager).Address
	numbered := func(format string, count int) (text string) {
		for i := range count {
			text += fmt.Sprintf(format, i)
		}
		return text
	}
	// Each is a header block that nobody reads. The envelope around it has six nodes, two of them declarations.
	for says, block := range map[string]func(over int) string{
		"at most 262144 bytes": func(over int) string { return strings.Repeat(" ", 256<<10-len(envelope("", "<WhoAmI/>"))+over) },
		"too many nodes":       func(over int) string { return "<a>" + strings.Repeat("<a/>", 5000-7+over) + "</a>" },
		"too deeply":           func(over int) string { return strings.Repeat("<a>", 62+over) + strings.Repeat("</a>", 62+over) },
		"too many attributes":  func(over int) string { return "<a" + numbered(` a%d=""`, 64+over) + "/>" },
		"too many namespace":   func(over int) string { return "<a" + numbered(` xmlns:n%d="n"`, 62+over) + "/>" },
	} {
		_, err := post(t, alice, manager, "", envelope(block(0), "<WhoAmI/>"))
		require.NoError(t, err, says)
		_, err = post(t, alice, manager, "", envelope(block(1), "<WhoAmI/>"))
		assert.Contains(t, testbed.Refused(t, err, refusal.RequestTooLarge).Description, says)
	}
}

func TestABodyThatTimesOutGetsItsOwnFault(t *testing.T) {
	t.Parallel()
	server := services.New(services.Config{
		Auth: new(auth.Authenticator), Now: time.Now, Log: slog.New(slog.DiscardHandler),
		Measure: func(*stubs.Operation, *stubs.Fault, time.Duration) {},
	})
	request := httptest.NewRequest(http.MethodPost, "/", io.MultiReader(strings.NewReader("<Env"), iotest.ErrReader(os.ErrDeadlineExceeded)))
	request.Header.Set("Content-Type", "text/xml")
	reply := httptest.NewRecorder()
	server.Serve(reply, request, nil) // a request whose body fails joins no queue
	assert.Equal(t, http.StatusRequestTimeout, reply.Code)
	assert.Regexp(t, "LimitExceededFault.*RequestTooSlow.*did not arrive in time", reply.Body.String())
}
