package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// figure1 is the site model of the paper's Figure 1, given the URLs of VR1 and VR2. Alice is GU1, and Bob GU2.
const figure1 = `[[site]]
name = "PO1"
grid_mapfile = "po1/grid-mapfile"
permissions = { PR1 = ["pu1", "pu2"], PR2 = ["pu3", "pu4"] }

[[site]]
name = "PO2"
grid_mapfile = "po2/grid-mapfile"
permissions = { PR3 = ["pu5", "pu6"], PR4 = ["pu7", "pu8"], PR5 = ["pu9", "pu10"] }

[[resource]]
url = %q
needs = ["PO1/PR1", "PO1/PR2"]

[[resource]]
url = %q
needs = ["PO2/PR3", "PO2/PR4", "PO2/PR5"]
`

// grid is a CA, two sites, a container and three users, all in one directory and on loopback.
type grid struct {
	dir               string
	ca                *toypki.CA
	alice, bob, carol *user
	server, guest     string // the container's URLs
	vr1, vr2          string
	home              string // beside VR1, at its site
	gateway           string // VR1's address there, once it is known
	logFile           *os.File
	stops             []func() error
}

type user struct {
	name    string
	files   toypki.Files
	environ []string
	trust   *gsi.Trust
}

// startGrid returns a grid to stop even when it fails.
func startGrid(ctx context.Context, dir string) (g *grid, err error) {
	g = &grid{dir: dir}
	g.ca, err = toypki.New(filepath.Join(dir, "certificates"), toypki.Options{
		Subject: gsi.MustParseDN("/DC=org/DC=example/CN=Demo CA"), Namespace: []string{"/DC=org/DC=example/*"}, FreshKeys: true,
	})
	if err != nil {
		return g, err
	}
	po1, err := g.startSite(ctx, "po1", "Alice", "pu1,pu3", map[string]string{
		"data/run1.txt": "wavelength 632.8 nm, 4096 samples\n", "home/diary.txt": "Alice's private notes\n",
	})
	if err != nil {
		return g, err
	}
	po2, err := g.startSite(ctx, "po2", "Bob", "pu5,pu7,pu9", map[string]string{"data/model.txt": "refractive index 1.458\n"})
	if err != nil {
		return g, err
	}
	g.vr1, g.home, g.vr2 = fmt.Sprintf("https://%s/data", po1), fmt.Sprintf("https://%s/home", po1), fmt.Sprintf("https://%s/data", po2)
	if err := g.startContainer(ctx, po1, po2); err != nil {
		return g, err
	}
	for name, u := range map[string]**user{"Alice": &g.alice, "Bob": &g.bob, "Carol": &g.carol} {
		files, err := g.ca.WriteUser(filepath.Join(dir, strings.ToLower(name)), g.ca.User(name), toypki.Lifetime(12*time.Hour))
		if err != nil {
			return g, err
		}
		*u = &user{name: name, files: files, environ: append(files.Env(), "GRIDSHARE_SERVER="+g.server), trust: g.ca.Trust}
	}
	return g, nil
}

func (g *grid) startContainer(ctx context.Context, sites ...egress.HostPort) error {
	host, err := g.ca.WriteHost(filepath.Join(g.dir, "gridshare"), g.ca.Host())
	if err != nil {
		return err
	}
	config := container.DefaultConfig()
	config.Listen, config.Data, config.Sites = "localhost:0", filepath.Join(g.dir, "gridshare"), filepath.Join(g.dir, "sites.toml")
	config.Cert, config.Key, config.CertDir, config.VOMSDir = host.Cert, host.Key, g.ca.Dir, filepath.Join(g.dir, "vomsdir")
	config.AllowHost = egress.Only(sites...)
	config.MetaPolicy.LimitedProxiesMayGrant = false
	config.MetaPolicy.AllowLinks, config.Guest = true, "localhost:0"
	config.Console, config.ConsoleURL = "localhost:0", "http://localhost" // no browser trusts the throwaway CA
	if err := os.WriteFile(config.Sites, fmt.Appendf(nil, figure1, g.vr1, g.vr2), 0o600); err != nil {
		return err
	}
	if g.logFile, err = os.Create(filepath.Join(g.dir, "gridshare.log")); err != nil {
		return err
	}
	g.stops = append(g.stops, g.logFile.Close)
	c, err := container.Start(ctx, config, time.Now, slog.New(slog.NewTextHandler(g.logFile, nil)))
	if err != nil {
		return err
	}
	running, interrupt := context.WithCancel(context.WithoutCancel(ctx))
	stopped := make(chan error, 1)
	go func() { stopped <- c.Run(running) }()
	g.stops = append(g.stops, func() error {
		interrupt()
		return <-stopped
	})
	g.server, g.guest = c.Base().String(), c.GuestBase().String()
	return nil
}

func (g *grid) stop() (err error) {
	for _, stop := range slices.Backward(g.stops) {
		err = errors.Join(err, stop())
	}
	return err
}

// folder is where a user keeps what she copies.
func (g *grid) folder(u *user) string { return filepath.Join(g.dir, strings.ToLower(u.name)) }

func (g *grid) loanFile() string { return filepath.Join(g.dir, "loan.pem") }

func (g *grid) loan() visitor { return visitor{"Carol, with the loan", g.loanFile(), g.ca.Trust} }

func (u *user) own() visitor { return visitor{u.name + ", as " + u.name, u.files.Proxy, u.trust} }

// holding returns the user acting with another proxy.
func (u *user) holding(proxy string) *user {
	return &user{name: u.name + " (with the loan)", environ: append(slices.Clone(u.environ), "X509_USER_PROXY="+proxy)}
}
