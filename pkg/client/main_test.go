package client_test

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func TestMain(m *testing.M) {
	if err := errors.Join(os.Unsetenv("https_proxy"), os.Unsetenv("HTTPS_PROXY")); err != nil { // the examples read them
		log.Fatal(err)
	}
	if err := withExampleServer(func() { m.Run() }); err != nil {
		log.Fatal(err)
	}
}

// withExampleServer sets the scene of the examples, which cannot use a testbed: a real container in which Alice shares
// her data with the open group optics, and an environment that is Bob's.
func withExampleServer(run func()) (err error) {
	dir, err := os.MkdirTemp("", "gridshare-examples-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ca, err := toypki.New(filepath.Join(dir, "certificates"), toypki.Options{})
	if err != nil {
		return err
	}
	host, hostErr := ca.WriteHost(filepath.Join(dir, "host"), ca.Host())
	bob, bobErr := ca.WriteUser(filepath.Join(dir, "bob"), ca.User("Bob"), toypki.Lifetime(12*time.Hour))
	if err := errors.Join(hostErr, bobErr); err != nil {
		return err
	}

	config := container.DefaultConfig()
	config.Listen, config.Data, config.Cert, config.Key, config.CertDir = "127.0.0.1:0", filepath.Join(dir, "data"), host.Cert, host.Key, ca.Dir
	config.RateLimit = 0
	server, err := container.Start(context.Background(), config, time.Now, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Stop()) }()

	if err := shareAsAlice(client.Config{Server: server.Base().String(), Credential: ca.User("Alice"), Trust: ca.Trust}); err != nil {
		return err
	}
	for _, variable := range append(bob.Env(), "GRIDSHARE_SERVER="+server.Base().String()) {
		name, value, _ := strings.Cut(variable, "=")
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	run()
	return nil
}

func shareAsAlice(config client.Config) error {
	alice, err := client.New(config)
	if err != nil {
		return err
	}
	defer alice.Close()
	optics, err := alice.CreateGroup(context.Background(), stubs.CreateGroup{Name: "optics", Policy: &open})
	if err != nil {
		return err
	}
	_, _, err = optics.Share(context.Background(), data, stubs.Terms{}, client.DelegateOptions{})
	return err
}
