package gateway_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/vomstest"
	"github.com/gridshare/gridshare/pkg/gsi"
)

func TestPooledConnectionsFollowARefreshOfAttributes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, readOnly)
	vo := vomstest.New(t, "optics", w.CA, w.Config.VOMSDir, w.Clock.Now)
	w.Config.VOMSes = vomstest.WriteVomses(t, vo.Serve(t))
	w.Restart()
	attributes := vo.Sign(w.alice.Certificate.Chain[0], 30*time.Second, "/optics")
	w.As(w.CA.Proxy(w.alice.Certificate, vomstest.Carrying(attributes))).Store(w.group, time.Hour)

	shown := make(chan time.Time, 1)
	w.door.answerOnly(http.MethodGet, func(out http.ResponseWriter, r *http.Request) {
		ends, _ := gsi.AttributesEnd(r.TLS.PeerCertificates)
		shown <- ends
		w.door.dav.ServeHTTP(out, r)
	})
	left := func() time.Duration {
		response, err := w.bob.HTTP.Get(w.root + "/run1.dat")
		require.NoError(t, err)
		defer response.Body.Close()
		require.Equal(t, http.StatusOK, response.StatusCode)
		return (<-shown).Sub(w.Clock.Now())
	}
	assert.Equal(t, 30*time.Second, left())
	w.Clock.Advance(20 * time.Second) // too soon for the idle connection to be closed
	w.DoChores()
	assert.Equal(t, 12*time.Hour, left())
}
