package demo

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/cli/screen"
	"github.com/gridshare/gridshare/internal/shell"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// narrator does each thing that it tells. After the first surprise it does nothing more.
type narrator struct {
	ctx     context.Context
	out     io.Writer
	screen  screen.Screen // that out leads to
	command Command
	err     error
}

func (n *narrator) printf(format string, args ...any) {
	if n.err == nil {
		_, n.err = fmt.Fprintf(n.out, format, args...)
	}
}

// margin is that of what a command or a site answers.
const margin = "     "

// tell writes a sentence, wrapped on a terminal.
func (n *narrator) tell(tone screen.Tone, text, hanging string) {
	lines := []string{text}
	if n.screen.IsTerminal() {
		lines = screen.Wrap(text, n.screen.Width, hanging, screen.Break)
	}
	for _, line := range lines {
		n.printf("%s\n", n.screen.Paint(tone, line))
	}
}

func (n *narrator) heading(text string) {
	n.printf("\n")
	n.tell(screen.Strong, "== "+text, "   ")
}

func (n *narrator) say(text string) { n.tell("", "   "+text, margin+"  ") }

func (n *narrator) quoteOutput(text string) {
	for line := range strings.Lines(text) {
		n.printf("%s\n", strings.TrimRight(margin+line, " \n"))
	}
}

// run runs a command that must succeed, and returns its output.
func (n *narrator) run(as *user, args ...string) string { return n.expect(0, as, args) }

// refused runs a command that must fail.
func (n *narrator) refused(as *user, args ...string) { n.expect(1, as, args) }

func (n *narrator) expect(want int, as *user, args []string) string {
	line := shell.Gridshare(args...)
	if n.say(strings.ToLower(as.name) + "$ " + line); n.err != nil {
		return ""
	}
	var output strings.Builder
	status := n.command(n.ctx, args, as.environ, screen.Relay{Writer: &output, To: n.screen.Indented(margin)})
	n.quoteOutput(output.String())
	if status != want {
		n.err = fmt.Errorf("the demo went wrong: %s exited with status %d, not %d", line, status, want)
	}
	return output.String()
}

// show prints a local file, which must exist.
func (n *narrator) show(as *user, path string) {
	if n.say(strings.ToLower(as.name) + "$ cat " + shell.Quote(path)); n.err != nil {
		return
	}
	var content []byte
	content, n.err = os.ReadFile(path)
	n.quoteOutput(string(content))
}

// A visitor is someone who reads files with the proxy in a file, or with no credential if that is empty.
type visitor struct {
	description string
	proxyFile   string
	trust       *gsi.Trust
}

// get reads a URL, which must answer with the given status.
func (n *narrator) get(who visitor, url string, want int) {
	if n.say(who.description + ": GET " + url); n.err != nil {
		return
	}
	status, body, err := who.get(n.ctx, url)
	if err != nil {
		n.err = err
		return
	}
	for line := range strings.Lines(fmt.Sprintf("%d %s: %s", status, http.StatusText(status), body)) {
		n.tell("", strings.TrimRight(margin+line, " \n"), margin+"  ")
	}
	if status != want {
		n.err = fmt.Errorf("the demo went wrong: %s answered %d, not %d", url, status, want)
	}
}

func (v visitor) get(ctx context.Context, url string) (status int, body []byte, err error) {
	var credential *gsi.Credential
	if v.proxyFile != "" {
		if credential, err = gsi.LoadCredential(v.proxyFile, v.proxyFile, nil); err != nil {
			return 0, nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, nil, err
	}
	transport := &http.Transport{TLSClientConfig: v.trust.ClientTLS(credential, request.URL.Hostname(), time.Now), DisableKeepAlives: true}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}
