//go:build interop

package interop_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/gridrig"
	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	promptLine   = regexp.MustCompile(`^(\w+)\$ +(.*)`)
	loanLine     = regexp.MustCompile(`(?m)^Loan: +(\S+)`)
)

// TestTheManualsCommandsWork runs each "user$ command" of a page in a shell, against real storage. The lines shown after
// it must be in its output, with ... for anything, and it must succeed unless they end with its exit status.
func TestTheManualsCommandsWork(t *testing.T) {
	t.Parallel()
	for page, commands := range map[string]int{"README.md": 7, "docs/user-guide.md": 29} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			testenv.Tool(t, "davix-ls")
			testenv.Tool(t, "xrdcp")
			rig, dir := gridrig.New(t), t.TempDir()
			users := map[string]*gridrig.User{"alice": rig.User(t, "Alice"), "bob": rig.User(t, "Bob"), "carol": rig.User(t, "Carol")}
			users["dana"] = users["carol"] // her commands present no certificate
			data, xrootd := rig.GridFTP(t, users["alice"]), rig.XRootD(t, users["alice"])
			data.Put(t, "run1.dat", "Alice's data")
			data.Put(t, "raw/run2.dat", "more")
			data.Put(t, "raw/run3.dat", "and more")
			xrootd.Put(t, "optics/notes.txt", "Alice's notes")
			gridshare := install(t, rig, allowingLinks(t)...)
			environ := []string{
				"PATH=" + filepath.Dir(gridshare.program) + ":" + os.Getenv("PATH"), "GRIDSHARE_SERVER=" + gridshare.url,
				"DATA=" + data.URL, "XROOT=" + xrootd.RootURL + "/optics",
				"CURL_HOME=" + dir, "WGETRC=" + filepath.Join(dir, "wgetrc"),
			}
			// The rig's CA stands in for the public one of the guest address.
			require.NoError(t, os.WriteFile(filepath.Join(dir, ".curlrc"), []byte("capath = "+rig.CA.Dir+"\n"), 0o644))
			require.NoError(t, os.WriteFile(filepath.Join(dir, "wgetrc"), []byte("ca_directory = "+rig.CA.Dir+"\n"), 0o644))

			text, err := os.ReadFile(filepath.Join("..", page))
			require.NoError(t, err)
			steps := readSteps(strings.ReplaceAll(string(text), "gsiftp://se.example.org/data", data.URL))
			require.GreaterOrEqual(t, len(steps), commands)
			for _, step := range steps {
				shell := exec.CommandContext(t.Context(), "sh", "-c", step.command)
				shell.Dir, shell.Env = dir, append(users[step.user].Env(), environ...)
				output, err := shell.CombinedOutput()
				require.Equal(t, step.fails, err != nil, "%s:\n%s", step.command, output)
				for _, line := range step.shows {
					pattern := strings.NewReplacer(`\.\.\.`, `.*`, " ", " +").Replace(regexp.QuoteMeta(line))
					require.Regexp(t, "(?m)^"+pattern+"$", string(output), step.command)
				}
				if loan := loanLine.FindSubmatch(output); loan != nil {
					environ = append(environ, "LOAN="+string(loan[1]))
				}
			}
			require.FileExists(t, filepath.Join(dir, "run1.dat"))
		})
	}
}

type manualStep struct {
	user, command string
	shows         []string
	fails         bool
}

func readSteps(page string) (steps []*manualStep) {
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for line := range strings.SplitSeq(strings.TrimSpace(block[1]), "\n") {
			switch prompt := promptLine.FindStringSubmatch(line); {
			case prompt != nil:
				steps = append(steps, &manualStep{user: prompt[1], command: prompt[2]})
			case line == "[exit status 1]":
				steps[len(steps)-1].fails = true
			default:
				steps[len(steps)-1].shows = append(steps[len(steps)-1].shows, line)
			}
		}
	}
	return steps
}
