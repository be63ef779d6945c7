package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/gridshare/gridshare/pkg/client"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// Bob joins a group in which Alice shares her data, and borrows a proxy for it.
func Example() {
	ctx := context.Background()
	bob, err := client.FromEnvironment()
	if err != nil {
		log.Fatal(err)
	}

	optics, err := bob.Group(ctx, "optics")
	if err != nil {
		log.Fatal(err)
	}
	if _, _, err := optics.Join(ctx, client.DelegateOptions{}); err != nil {
		log.Fatal(err)
	}
	loan, err := bob.Borrow(ctx, resource.MustParse("gsiftp://se.example.org/data/run1.dat"), client.BorrowOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("lent by", loan.Lender.CommonName(), "for", loan.Ends.Sub(loan.Started))

	// Grid tools take the proxy from the file that X509_USER_PROXY names.
	file := filepath.Join(os.TempDir(), "loan-"+string(loan.ID))
	if err := loan.Credential.WriteFile(file); err != nil {
		log.Fatal(err)
	}
	defer os.Remove(file)
	// Output: lent by Alice Example for 1h0m0s
}

func ExampleGroup_Share() {
	ctx := context.Background()
	c, err := client.FromEnvironment()
	if err != nil {
		log.Fatal(err)
	}

	lasers, err := c.CreateGroup(ctx, stubs.CreateGroup{Name: "lasers", Policy: &stubs.GroupPolicy{Admission: stubs.AdmissionInvite}})
	if err != nil {
		log.Fatal(err)
	}
	terms := stubs.Terms{MaxLifetime: stubs.Duration(2 * time.Hour)}
	share, delegation, err := lasers.Share(ctx, resource.MustParse("gsiftp://se.example.org/lasers"), terms, client.DelegateOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("shared", share.Resource)
	if delegation != nil && delegation.CutShort {
		fmt.Println("the stored proxy ends with your own; set DelegateOptions.Signer to sign with your certificate")
	}
	// Output:
	// shared gsiftp://se.example.org/lasers
	// the stored proxy ends with your own; set DelegateOptions.Signer to sign with your certificate
}

func ExampleClient_Groups() {
	c, err := client.FromEnvironment()
	if err != nil {
		log.Fatal(err)
	}

	sharing := stubs.FindGroups{Resource: resource.MustParse("gsiftp://se.example.org/data/run1.dat")}
	for group, err := range c.Groups(context.Background(), sharing) {
		if err != nil {
			log.Fatal(err)
		}
		for _, share := range group.Matches {
			fmt.Println(group.Name, share.Resource, share.Lender.CommonName())
		}
	}
	// Output: optics gsiftp://se.example.org/data Alice Example
}

// A refusal has a code for programs, and a description for people.
func Example_refusal() {
	c, err := client.FromEnvironment()
	if err != nil {
		log.Fatal(err)
	}

	_, err = c.CreateGroup(context.Background(), stubs.CreateGroup{Name: "optics"})
	if fault, ok := errors.AsType[*stubs.Fault](err); ok {
		fmt.Println(fault.Code)
	}
	// Output: NameTaken
}

// The transport reaches every operation in the WSDL.
func ExampleClient_Transport() {
	c, err := client.FromEnvironment()
	if err != nil {
		log.Fatal(err)
	}

	store := stubs.NewDelegationClient(c.Transport(), c.Endpoint(stubs.PortTypeDelegation))
	version, err := store.GetInterfaceVersion(context.Background(), nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("GridSite delegation", version.Return)
	// Output: GridSite delegation 2.0.0
}
