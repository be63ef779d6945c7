package gateway

import (
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnUploadGoesOnlyToAServerThatAsksForIt(t *testing.T) {
	const smuggled = "DELETE /diary HTTP/1.1\r\n\r\n"
	var asked atomic.Bool
	u := &upload{source: strings.NewReader(smuggled)}
	body, err := u.open(&asked)
	require.NoError(t, err)

	sent, err := io.ReadAll(body)
	require.ErrorIs(t, err, errUploadUnasked)
	assert.Empty(t, sent)

	asked.Store(true)
	sent, err = io.ReadAll(body)
	require.NoError(t, err)
	assert.Equal(t, smuggled, string(sent))
}
