// Sdk is a program as a user of the first release would write it. It must compile against every version of pkg/.
//
//	sdk SERVER BORROWER_PROXY STORAGE
//
// The lender's credential is in the environment.
package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"os"
	"runtime/debug"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	server, proxy, storage := os.Args[1], os.Args[2], os.Args[3]
	lent, read := resource.MustParse(storage+"/lent"), resource.MustParse(storage+"/read")
	want(os.Setenv("GRIDSHARE_SERVER", server) == nil)
	alice := must(client.FromEnvironment())
	trust := must(gsi.LoadTrust(os.Getenv("X509_CERT_DIR"), gsi.TrustOptions{}))
	bob := must(client.New(client.Config{
		Server: server, Credential: must(gsi.LoadCredential(proxy, proxy, nil)), Trust: trust, SignMessages: true,
	}))
	want(must(bob.WhoAmI(ctx)).User == bob.User())
	want(must(bob.MetaPolicy(ctx)).Administrators[0] == alice.User())

	hers := must(alice.CreateGroup(ctx, stubs.CreateGroup{Name: "sdk"}))
	want(must(hers.SetPolicy(ctx, stubs.GroupPolicy{Admission: stubs.AdmissionOpen})).Admission == stubs.AdmissionOpen)
	for what, terms := range map[resource.URL]stubs.Terms{lent: {MaxLifetime: stubs.Duration(time.Hour)}, read: {Gateway: true}} {
		share, _, err := hers.Share(ctx, what, terms, client.DelegateOptions{})
		want(must(share, err).Available)
	}
	his := must(bob.Group(ctx, "sdk"))
	_, err := his.Borrow(ctx, lent, client.BorrowOptions{})
	fault, refused := errors.AsType[*stubs.Fault](err)
	want(refused && fault.Name == stubs.AccessDeniedFault && fault.Code == "NotMember")
	member, _, err := his.Join(ctx, client.DelegateOptions{})
	want(must(member, err).Status == stubs.MemberStatusActive)
	want(must(hers.SetRole(ctx, bob.User(), stubs.RoleManager)).Role == stubs.RoleManager)
	want(len(must(his.Show(ctx)).SharedResources) == 2)
	want(len(first(bob.Groups(ctx, stubs.FindGroups{Name: "sdk", Resource: lent})).Matches) == 1)
	want(must(bob.CheckAccess(ctx, lent, gsi.DN{})).Allowed)
	want(must(his.GatewayAddress(ctx, read)).Lender == alice.User())

	loan := must(his.Borrow(ctx, lent, client.BorrowOptions{}))
	holder := must(trust.Verify(loan.Credential.Chain, time.Now()))
	want(holder.User == alice.User() && holder.Loan.Borrower == bob.User())
	want(must(bob.CheckLoan(ctx, loan.ID)).Valid && must(alice.Receipt(ctx, loan.ID)) != "")
	want(first(alice.Loans(ctx, stubs.ListLoans{Group: hers.Address})).ID == loan.ID)
	want(first(alice.Events(ctx, stubs.ListEvents{Group: hers.Address})).Loan == loan.ID)
	want(len(must(bob.Query(ctx, bob.Endpoint(stubs.PortTypeIndex), "count(/*)", nil))) == 1)

	revoke := func(lost error) { must(must(alice.RevokeLoan(ctx, loan.ID)), lost) }
	want(first(hers.Watch(ctx, client.WatchOptions{Status: revoke})).Loan == loan.ID)
	want(!must(bob.CheckLoan(ctx, loan.ID)).Valid)
	must(hers.Unshare(ctx, lent, gsi.DN{}))
	must(his.Leave(ctx))
	must(hers.Delete(ctx))
	fmt.Println("done")
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatalf("%v\n%s", err, debug.Stack())
	}
	return value
}

func want(ok bool) {
	if !ok {
		log.Fatalf("a wrong result\n%s", debug.Stack())
	}
}

func first[T any](all iter.Seq2[T, error]) (none T) {
	for value, err := range all {
		return must(value, err)
	}
	return must(none, errors.New("no result"))
}
