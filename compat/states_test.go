//go:build compat

package compat

import "github.com/stretchr/testify/require"

// states are what released clients must be able to read on today's server. Add one for each feature that a reply could
// show, so that an element or an enumeration value that no release knows is caught if it reaches them unasked.
//
// Each state has a group of its name, which is open, belongs to Alice, and has Bob as a member. Both hear all its topics.
// Commands are today's. A state that needs a setting calls s.configure and then s.serve(s.server, flags...).
var states = map[string]func(s *site){
	"optics": func(s *site) {
		s.fill()
		s.whoIsServed()
	},
	"opened": func(s *site) {
		s.must("bob share opened $STORAGE/opened", "alice group policy opened --may-join true", "bob confirm opened",
			"bob share opened $STORAGE/opened --amend --until 9d", "alice group policy opened --proxy-loans=false")
	},
	"public": func(s *site) {
		s.must("alice share public $STORAGE/read --gateway")
		made := parse(s.t, s.must("alice link create $STORAGE/read --until 1d --group public"))
		for _, path := range []string{"run1.dat", "%2e%2e"} { // a row of the ledger, and a refusal in the audit log
			_, err := s.curl(s.bob.Files.Proxy, made.text("address")+path)
			require.Equal(s.t, path == "run1.dat", err == nil, err)
		}
		s.must("alice link revoke " + made.text("link.id"))
	},
	"guests": func(s *site) {
		const dana = "/DC=gridshare-token/O=iam.example.org/UID=dana"
		s.must("alice group policy guests --admit-tokens", "alice member add guests "+dana, "alice member ban guests "+dana)
	},
	"ended": func(s *site) {
		s.must("alice share ended $STORAGE/ended", "bob borrow $STORAGE/ended --out $DIR/ended.pem", "alice group delete ended")
	},
}
