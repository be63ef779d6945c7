package guard_test

import (
	"crypto/tls"
	"log"
	"net/http"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/guard"
	"github.com/gridshare/gridshare/pkg/resource"
)

// A file server for the users in a grid-mapfile, and for whoever they lend to.
func Example() {
	host, err := gsi.LoadCredential("/etc/grid-security/hostcert.pem", "/etc/grid-security/hostkey.pem", nil)
	check(err)
	trust, err := gsi.LoadTrust("/etc/grid-security/certificates", gsi.TrustOptions{})
	check(err)
	users, err := gsi.LoadGridMap("/etc/grid-security/grid-mapfile")
	check(err)
	gridshare, err := client.New(client.Config{Server: "https://gridshare.example.org:8443", Credential: host, Trust: trust})
	check(err)
	loans, err := guard.New(guard.Config{Root: resource.MustParse("https://se.example.org:8444"), Trust: trust, Gridshare: gridshare})
	check(err)

	files := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := guard.CallerOf(r.Context())
		if len(users.Accounts(caller.User)) == 0 {
			http.Error(w, "you have no account here", http.StatusForbidden)
			return
		}
		if caller.Loan != nil {
			log.Printf("%s reads %q on loan from %s", caller.Loan.Borrower, r.URL.Path, caller.User)
		}
		http.FileServer(http.Dir("/srv/data")).ServeHTTP(w, r)
	})
	server := &http.Server{
		Addr: ":8444", Handler: loans.Wrap(files), ReadHeaderTimeout: 10 * time.Second,
		TLSConfig: &tls.Config{Certificates: []tls.Certificate{host.TLSCertificate()}, ClientAuth: tls.RequestClientCert},
	}
	check(server.ListenAndServeTLS("", ""))
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
