package demo

import (
	"net/http"
	"path/filepath"
	"strings"
)

// tenSteps is section IV.B.3 of the paper, on the site model of its Figure 1.
func tenSteps(n *narrator, g *grid) {
	alice, bob := g.alice, g.bob
	n.heading("A throwaway grid is running, with two sites that know only their grid-mapfiles.")
	n.say("Alice has accounts for VR1, " + g.vr1 + ", and Bob for VR2, " + g.vr2 + ".")
	n.get(alice.own(), g.vr1+"/run1.txt", http.StatusOK)
	n.get(bob.own(), g.vr1+"/run1.txt", http.StatusForbidden)

	n.heading("Step 1. Alice reads the meta policy.")
	n.run(alice, "policy")
	n.heading("Step 2. She creates a group in which whoever borrows must also lend.")
	n.run(alice, "group", "create", "optics", "--admission", "open", "--min-shares", "1")
	n.heading("Step 3. She signs a proxy for the group, over a key that the server makes and never discloses.")
	n.run(alice, "renew", "optics", "--use-cert")
	n.heading("Step 4. She shares VR1.")
	n.run(alice, "share", "optics", g.vr1)
	n.heading("Step 5. Bob asks the index who shares VR1.")
	n.run(bob, "find", g.vr1)
	n.heading("Step 6. He reads the group's policy.")
	n.run(bob, "group", "show", "optics")
	n.heading("Step 7. He joins, and stores a proxy too. That alone does not meet the policy.")
	n.run(bob, "join", "optics")
	n.run(bob, "renew", "optics", "--use-cert")
	n.refused(bob, "borrow", g.vr1, "--out", g.loanFile())
	n.heading("Step 8. He shares VR2.")
	n.run(bob, "share", "optics", g.vr2)
	n.heading("Step 9. He asks for permission, and gets a short-lived proxy of Alice's.")
	n.run(bob, "borrow", g.vr1, "--out", g.loanFile())
	n.heading("Step 10. He reads VR1. No administrator was asked, and the site has not changed.")
	n.get(g.loan(), g.vr1+"/run1.txt", http.StatusOK)

	n.heading("It works both ways, and only for members.")
	n.run(alice, "why", g.vr2)
	n.refused(g.carol, "borrow", g.vr1, "--out", filepath.Join(g.dir, "carol.pem"))
}

func whatALoanIs(n *narrator, g *grid) {
	n.heading("To an unmodified site the loan is Alice, also where she shared nothing.")
	n.get(g.loan(), g.home+"/diary.txt", http.StatusOK)
	n.heading("To gridshare it is marked, and can do nothing in her name.")
	n.refused(g.bob.holding(g.loanFile()), "group", "delete", "optics")
}

func throughTheGateway(n *narrator, g *grid) {
	n.heading("The gateway lends access without lending an identity. Alice changes her share to that.")
	n.run(g.alice, "share", "optics", g.vr1, "--gateway")
	n.refused(g.bob, "borrow", g.vr1, "--out", filepath.Join(g.dir, "second.pem"))
	g.gateway = strings.TrimSuffix(firstLine(n.run(g.bob, "url", g.vr1)), "/")
	n.get(g.bob.own(), g.gateway+"/run1.txt", http.StatusOK)
	n.get(g.bob.own(), strings.TrimSuffix(g.gateway, "/data")+"/home/diary.txt", http.StatusForbidden)
	n.heading("The ledger knows who it really was, either way.")
	n.run(g.alice, "loans")
}

func leaving(n *narrator, g *grid) {
	n.heading("Bob leaves, and is refused again.")
	n.run(g.bob, "leave", "optics")
	n.refused(g.bob, "borrow", g.vr1, "--group", "optics", "--out", filepath.Join(g.dir, "third.pem"))
	n.get(g.bob.own(), g.gateway+"/run1.txt", http.StatusForbidden)
	n.get(g.bob.own(), g.vr1+"/run1.txt", http.StatusForbidden)
	n.say("Only the proxy that he was lent still works at the site, until its hour is over.")
	n.get(g.loan(), g.vr1+"/run1.txt", http.StatusOK)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}
