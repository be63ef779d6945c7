//go:build interop

package interop_test

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testbed"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

// chromium is a real headless browser with an empty profile. It reaches loopback only, and trusts one host key.
type chromium struct {
	t   *testing.T
	ctx context.Context
}

func startChromium(t *testing.T, bed *testbed.Bed) *chromium {
	t.Helper()
	hostKey := sha256.Sum256(bed.Host.Chain[0].RawSubjectPublicKeyInfo)
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Tool(t, "chromium")),
		chromedp.UserDataDir(t.TempDir()),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(hostKey[:])),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"),
	)
	for _, flag := range []string{
		"disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-component-update", "disable-sync", "hide-scrollbars",
	} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, stopWaiting := context.WithTimeout(context.Background(), 8*time.Minute)
	ctx, release := chromedp.NewExecAllocator(ctx, options...)
	ctx, _ = chromedp.NewContext(ctx)
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // it waits for the browser to leave its profile
		release()
		stopWaiting()
	})
	require.NoError(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 800))) // the first call starts it, for as long as its context lasts
	return &chromium{t, ctx}
}

func (c *chromium) do(steps ...chromedp.Action[chromedp.Void]) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, time.Minute)
	defer cancel()
	require.NoError(c.t, chromedp.Do(ctx, steps...))
}

// load does something that leads to a page, and returns that page's status.
func (c *chromium) load(steps ...chromedp.Action[chromedp.Void]) int {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, time.Minute)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, steps...)
	require.NoError(c.t, err)
	return int(response.Status)
}

func (c *chromium) open(url string) int {
	c.t.Helper()
	return c.load(chromedp.Navigate(url))
}

// press clicks the first button or link with this text.
func (c *chromium) press(text string) int {
	c.t.Helper()
	return c.load(chromedp.Click(chromedp.JSPath(
		fmt.Sprintf(`[...document.querySelectorAll("button, a")].find(e => e.textContent.trim() == %q)`, text))))
}

func (c *chromium) signIn(user *testbed.User) {
	c.t.Helper()
	require.Equal(c.t, 200, c.open(consoleLink(c.t, user)))
	require.Equal(c.t, 200, c.press("Sign in"))
}

// text returns what can be read in an element.
func (c *chromium) text(selector string) string {
	c.t.Helper()
	return evaluate[string](c, fmt.Sprintf("document.querySelector(%q).innerText", selector))
}

func evaluate[T any](c *chromium, expression string) T {
	c.t.Helper()
	value, err := chromedp.Run(c.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	require.NoError(c.t, err)
	return value
}

func consoleLink(t *testing.T, user *testbed.User) string {
	t.Helper()
	reply, err := user.Manager().CreateConsoleLink(t.Context(), nil)
	require.NoError(t, err)
	return string(reply.Link)
}
