//go:build compat

package compat

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/pgtest"
)

// TestCommandsAndSDKWorkAcrossVersions has each version's clients do the released jobs on the other's server. Their JSON
// must have every field that the release printed with its own server.
func TestCommandsAndSDKWorkAcrossVersions(t *testing.T) {
	eachRelease(t, func(t *testing.T, release, today version) {
		g := newGrid(t)
		released := doJobs(t, g, release, release)
		for name := range commandsOf(t, release) {
			ran := slices.ContainsFunc(released.lines, func(line string) bool { return strings.Contains(line+" ", " "+name+" ") })
			assert.True(t, ran || slices.Contains([]string{"", "serve", "demo"}, name), "no job runs gridshare %s", name)
		}
		for _, pair := range [][2]version{{release, today}, {today, release}} {
			t.Run(pair[0].name+" calls "+pair[1].name, func(t *testing.T) {
				t.Parallel()
				assert.Empty(t, gone(released.fields, doJobs(t, g, pair[0], pair[1]).fields), "these JSON fields have gone")
			})
		}
	})
}

// jobs runs commands, and notes which JSON fields each printed.
type jobs struct {
	*site
	lines, fields []string
}

func doJobs(t *testing.T, g *grid, clients, server version) *jobs {
	j := &jobs{site: g.newSite(t)}
	j.commands = clients
	j.serve(server)
	j.manageAGroup()
	j.lendProxies()
	j.useTheGateway()
	j.lookAround()
	j.useTheSDK()
	j.endTheGroup()
	j.administer()
	return j
}

// do runs a command, whose result must have each PATH=VALUE.
func (j *jobs) do(line string, want ...string) document {
	j.t.Helper()
	return j.check(line, j.must(line), want...)
}

func (j *jobs) check(line, output string, want ...string) document {
	j.t.Helper()
	result := parse(j.t, output)
	for _, value := range want {
		require.Contains(j.t, result.values(), os.Expand(value, func(name string) string { return j.variables[name] }), line)
	}
	j.lines = append(j.lines, line)
	for _, field := range result.fields() {
		j.fields = append(j.fields, line+": "+field)
	}
	return result
}

func (j *jobs) refused(line string) {
	j.t.Helper()
	_, stderr, status := j.try(line)
	require.Equal(j.t, 1, status, "%s\n%s", line, stderr)
}

func (j *jobs) reads(proxy, url string) {
	j.t.Helper()
	text, err := j.curl(proxy, url)
	require.NoError(j.t, err)
	require.Equal(j.t, content, text)
}

func (j *jobs) manageAGroup() {
	j.do("alice group create optics --description Lasers --lifetime 14d", "name=optics", "owner=$ALICE")
	j.do("alice group policy optics --max-members 9 --may-borrow true", "max_members=9", "description=Lasers")
	j.do("bob group list --name opt", "0.name=optics")
	j.do("bob join optics", "status=requested")
	j.do("alice member add optics $BOB", "status=active")
	j.refused("bob member add optics $CAROL")
	j.do("alice member role optics $BOB manager", "role=manager")
	j.do("bob member add optics $CAROL", "status=invited")
	j.do("carol join optics", "status=active")
	j.do("bob member remove optics $CAROL", "outstanding.count=0")
	j.do("alice member ban optics $CAROL")
	j.refused("carol join optics")
	j.do("alice member unban optics $CAROL", "user=$CAROL")
}

func (j *jobs) lendProxies() {
	j.do("alice share optics $STORAGE/lent --to $BOB --max-lifetime 2h --until 9d --proxy-lifetime 3h", "terms.borrowers.0=$BOB")
	j.do("alice share optics $STORAGE/jobs --allow-jobs", "terms.allow_jobs=true")
	j.do("bob find $STORAGE/lent/run1.dat", "0.name=optics")
	j.do("bob why $STORAGE/lent", "allowed=true")
	j.refused("carol borrow $STORAGE/lent --out $DIR/loan.pem")
	j.refused("bob borrow $STORAGE/lent --for-jobs --out $DIR/loan.pem")
	j.do("bob borrow $STORAGE/jobs --for-jobs --sign --out $DIR/jobs.pem", "jobs=true")
	j.variables["LOAN"] = j.do("bob borrow $STORAGE/lent --lifetime 30m --out $DIR/loan.pem", "lender=$ALICE").text("id")
	j.reads(j.path("loan.pem"), j.storage.URL+"/lent/run1.dat")
	j.do("bob inspect $DIR/loan.pem", "verified=true", "limited=true", "loan.id=$LOAN")

	receipt := j.do("alice receipt $LOAN").text("receipt")
	require.NoError(j.t, os.WriteFile(j.path("receipt.xml"), []byte(receipt), 0o600))
	j.do("alice inspect $DIR/receipt.xml", "verified=true", "borrower=$BOB")
	j.do("alice revoke $LOAN", "status=revoked")

	j.do("alice renew optics --lifetime 4h", "0.outcome=renewed")
	j.do("alice renew optics --myproxy $MYPROXY --myproxy-user alice --until 5d", "0.renewal.username=alice")
	j.do("alice renew optics --stop")
}

func (j *jobs) useTheGateway() {
	j.do("alice share optics $STORAGE/read --gateway", "terms.gateway=true")
	j.do("alice share optics $STORAGE/write --gateway --writable", "terms.writable=true")
	j.refused("bob borrow $STORAGE/read --out $DIR/none.pem")
	j.reads(j.bob.Files.Proxy, j.do("bob url $STORAGE/read/run1.dat", "writable=false").text("address"))

	j.variables["UPLOAD"] = strings.TrimPrefix(j.url, "https://127.0.0.1:") // the storage is shared with other sites
	upload := j.do("bob url $STORAGE/write/$UPLOAD", "writable=true").text("address")
	_, err := j.curl(j.bob.Files.Proxy, "-X", "PUT", "--data-binary", content, upload)
	require.NoError(j.t, err)
	j.reads(j.alice.Files.Proxy, j.storage.URL+"/write/"+j.variables["UPLOAD"])
	j.await("the ledger has both requests' ends", func() bool {
		return strings.Count(j.must("alice loans --kind gateway"), `"http_status"`) == 2
	})
}

func (j *jobs) lookAround() {
	j.do("alice group show optics", "members.length=2", "shared_resources.length=4")
	j.do("alice loans --group optics --borrower $BOB", "length=4")
	j.do("alice audit --group optics")
	j.do("alice audit --refusals --group optics")
	j.do("bob query count(//gs:SharedResource) --group optics", "0.value=4")
	j.do("bob query string(//gs:Name)", "0.value=optics")
	j.do("bob policy", "administrators.0=$ALICE")
	j.do("bob whoami", "user=$BOB")
	j.do("bob version")
	j.signIn(j.do("bob console").text("link"))
	j.wantSignedIn(j.bob.DN)
}

func (j *jobs) useTheSDK() {
	output, err := j.alice.Run(j.t, j.commands.sdk, j.url, j.bob.Files.Proxy, j.storage.URL)
	require.NoError(j.t, err)
	require.Equal(j.t, "done\n", output)
}

func (j *jobs) endTheGroup() {
	const line = "alice watch optics"
	var events bytes.Buffer
	watch, notes := j.command(line), j.appendTo("watch")
	defer notes.Close()
	watch.Stdout, watch.Stderr = &events, notes
	require.NoError(j.t, watch.Start())
	defer time.AfterFunc(timeout, func() { _ = watch.Process.Kill() }).Stop()
	j.await("the watch has begun", func() bool {
		text, err := os.ReadFile(notes.Name())
		return err == nil && bytes.Contains(text, []byte("watching"))
	})

	j.do("alice unshare optics $STORAGE/jobs", "outstanding.count=1")
	j.do("alice group transfer optics $BOB", "role=owner")
	j.do("bob group transfer optics $ALICE", "role=owner")
	j.do("bob leave optics")
	j.do("alice group delete optics --dry-run")
	j.do("alice group delete optics")
	j.refused("alice group show optics")
	require.NoError(j.t, watch.Wait())
	j.check(line, events.String(), "0.resource=$STORAGE/jobs")
}

func (j *jobs) administer() {
	j.do("root admin check")
	j.do("root admin export-audit")
	j.do("root admin backup $DIR/backup")
	j.stop()
	j.do("root admin restore $DIR/backup --force")
	j.do("root admin rotate-key")
	j.variables["POSTGRES"] = pgtest.Database(j.t)
	j.do("root admin move --to $POSTGRES")
}
