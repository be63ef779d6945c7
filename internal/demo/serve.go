package demo

import (
	"context"
	"os"
	"strings"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// Description tells a program how to use a throwaway grid.
type Description struct {
	Server   string             `json:"server"`
	Services string             `json:"services"` // a service's name follows this
	Guest    string             `json:"guest"`    // the address that asks for no certificate, where links lead
	CertDir  string             `json:"cert_dir"`
	CAFile   string             `json:"ca_file"`
	Users    map[string]Account `json:"users"` // by first name, in lower case
	Log      string             `json:"log"`
	PID      int                `json:"pid"`
}

// Account is one user's name and files.
type Account struct {
	DN       gsi.DN `json:"dn"`
	Cert     string `json:"cert"`
	Key      string `json:"key"`
	Proxy    string `json:"proxy"`
	Resource string `json:"resource,omitzero"` // storage that she can reach, and so share
}

// Serve starts the grid with no groups in it, gives ready its description, and removes it when ctx ends.
func Serve(ctx context.Context, ready func(Description) error) error {
	return withGrid(ctx, func(g *grid) error {
		d := Description{
			Server: g.server, Guest: g.guest, Services: g.server + address.ServicesPath, CertDir: g.ca.Dir, CAFile: g.ca.CertFile(),
			Users: map[string]Account{}, Log: g.logFile.Name(), PID: os.Getpid(),
		}
		for u, resource := range map[*user]string{g.alice: g.vr1, g.bob: g.vr2, g.carol: ""} {
			d.Users[strings.ToLower(u.name)] = Account{toypki.UserDN(u.name), u.files.Cert, u.files.Key, u.files.Proxy, resource}
		}
		if err := ready(d); err != nil {
			return err
		}
		<-ctx.Done()
		return nil
	})
}
