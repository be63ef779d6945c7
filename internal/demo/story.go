package demo

import (
	"net/http"
	"path/filepath"
	"strings"
)

// tenSteps is section IV.B.3 of the paper, on the site model of its Figure 1, with the gateway in place of a loan.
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
	n.heading("Step 4. She shares VR1 through the gateway, which lends access and no identity.")
	n.run(alice, "share", "optics", g.vr1, "--gateway")
	n.heading("Step 5. Bob asks the index who shares VR1.")
	n.run(bob, "find", g.vr1)
	n.heading("Step 6. He reads the group's policy.")
	n.run(bob, "group", "show", "optics")
	n.heading("Step 7. He joins, and stores a proxy too. That alone does not meet the policy.")
	n.run(bob, "join", "optics")
	n.run(bob, "renew", "optics", "--use-cert")
	n.refused(bob, "ls", g.vr1)
	n.heading("Step 8. He shares VR2, and lets members write there.")
	n.run(bob, "share", "optics", g.vr2, "--gateway", "--writable")
	n.heading("Step 9. He asks for VR1 with his own credential. The gateway decides, and calls the site with Alice's proxy.")
	n.run(bob, "ls", "-l", g.vr1)
	n.heading("Step 10. He copies a file. No administrator was asked, and the site has not changed.")
	n.run(bob, "cp", g.vr1+"/run1.txt", g.folder(bob)+"/")
	n.show(bob, filepath.Join(g.folder(bob), "run1.txt"))
}

func whatTheGatewayAllows(n *narrator, g *grid) {
	n.heading("Alice sees every request that was made in her name.")
	n.run(g.alice, "loans")
	n.heading("It works both ways. Alice fetches Bob's model, and stores a copy at his site.")
	n.run(g.alice, "cp", g.vr2+"/model.txt", g.folder(g.alice)+"/")
	n.run(g.alice, "cp", filepath.Join(g.folder(g.alice), "model.txt"), g.vr2+"/model-checked.txt")
	n.heading("It works only for members, and only on the lender's terms.")
	n.refused(g.carol, "ls", g.vr1)
	n.refused(g.bob, "cp", filepath.Join(g.folder(g.bob), "run1.txt"), g.vr1+"/run2.txt")
	n.heading("Any HTTPS client can use the gateway's address, and none reaches anything beside the share.")
	g.gateway = strings.TrimSuffix(firstLine(n.run(g.bob, "url", g.vr1)), "/")
	n.get(g.bob.own(), g.gateway+"/run1.txt", http.StatusOK)
	n.get(g.bob.own(), strings.TrimSuffix(g.gateway, "/data")+"/home/diary.txt", http.StatusForbidden)
}

func leaving(n *narrator, g *grid) {
	n.heading("Bob leaves, and is refused at once. He keeps nothing of Alice's but the file.")
	n.run(g.bob, "leave", "optics")
	n.refused(g.bob, "ls", g.vr1)
	n.get(g.bob.own(), g.gateway+"/run1.txt", http.StatusForbidden)
}

func whatALoanIs(n *narrator, g *grid) {
	n.heading("Some work needs an identity, such as a job. For that, a member can lend short-lived proxies.")
	n.run(g.alice, "group", "create", "jobs", "--admission", "open")
	n.run(g.alice, "share", "jobs", g.vr1, "--allow-jobs", "--use-cert")
	n.run(g.carol, "join", "jobs")
	n.run(g.carol, "borrow", g.vr1, "--out", g.loanFile())
	n.heading("To an unmodified site the loan is Alice, also where she shared nothing.")
	n.get(g.loan(), g.vr1+"/run1.txt", http.StatusOK)
	n.get(g.loan(), g.home+"/diary.txt", http.StatusOK)
	n.heading("To gridshare it is marked, and can do nothing in her name.")
	n.refused(g.carol.holding(g.loanFile()), "group", "delete", "optics")
	n.heading("Alice stops lending, but the proxy that is out works at the site until its hour is over.")
	n.run(g.alice, "unshare", "jobs", g.vr1)
	n.get(g.loan(), g.vr1+"/run1.txt", http.StatusOK)
	n.heading("The site logs Alice, and the ledger knows who it really was.")
	n.run(g.alice, "loans", "--group", "jobs")
}

func aLink(n *narrator, g *grid) {
	dana := visitor{description: "Dana, with no certificate", trust: g.ca.Trust}
	n.heading("Dana, a student, has no certificate and no account. Alice makes her a link, which ends in a week.")
	n.get(dana, g.gateway+"/run1.txt", http.StatusForbidden)
	link := firstLine(n.run(g.alice, "link", "create", g.vr1, "--until", "7d", "--label", "for Dana"))
	n.heading("Dana reads Alice's data, as a browser, curl or wget would. The site has still not changed.")
	n.get(dana, link, http.StatusOK)
	n.get(dana, link+"run1.txt", http.StatusOK)
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}
