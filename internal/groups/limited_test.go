package groups_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

const strict = "limited_proxies_may_grant = false"

func TestALimitedProxyGrantsNothingWhereTheAdministratorSaysSo(t *testing.T) {
	t.Parallel()
	s := sharing(t, metaPolicy(t, strict))
	s.bob.lend(scratch)
	s.ok(s.carol.join())
	othersLoan, loose := s.carol.loan(scratch, 0), s.alice.Delegate(day)
	node, ctx := s.limited(s.alice), t.Context()

	before := s.Dump()
	for what, err := range map[string]error{
		"share":         node.share(archive, stubs.Terms{}),
		"amend":         node.amend(data, stubs.Terms{AllowJobs: false}, stubs.TermUntil),
		"confirm":       node.confirm(resource.URL{}),
		"admit":         node.add(s.admin),
		"join":          s.limited(s.admin).join(),
		"store a proxy": node.joinWith(loose),
		"delegate":      errorOf(node.Delegation().GetNewProxyReq(ctx, nil)),
		"replace":       errorOf(node.Delegation().RenewProxyReq(ctx, &stubs.RenewProxyReq{DelegationID: string(node.self().DelegationID)})),
		"set policy":    node.setPolicy(approval),
		"appoint":       node.appoint(s.bob, stubs.RoleManager),
		"transfer":      node.appoint(s.bob, stubs.RoleOwner),
		"unban":         node.unban(s.bob),
		"create":        node.create(stubs.CreateGroup{Name: "lasers"}),
		"prolong":       node.reschedule(stubs.TerminateNever()),
		"delete":        node.deleteGroup(),
		"remove":        node.remove(s.bob),
		"unshare his":   node.unshare(s.bob, scratch),
		"revoke theirs": node.revokeLoan(othersLoan),
		"withdraw him":  errorOf(s.limited(s.admin).withdraw(s.bob, false)),
	} {
		t.Run(what, func(t *testing.T) {
			var fault *stubs.Fault
			if assert.ErrorAs(t, err, &fault) {
				assert.EqualValues(t, refusal.LimitedProxy.Name, fault.Code)
				assert.Contains(t, fault.Description, strict)
			}
		})
	}
	order := &stubs.Renewal{Server: "myproxy.example:7512", Username: "alice", Until: s.after(day)}
	s.refused(errorOf(node.calls().SetRenewal(ctx, &stubs.SetRenewal{Renewal: order})), refusal.NotPermitted, "limited proxy")
	after := s.Dump()
	assert.Equal(t, countEvents(before)+20, countEvents(after), "each refusal is audited")
	delete(before, "events")
	delete(after, "events")
	assert.Equal(t, before, after)

	s.ok(node.look())
	s.ok(node.revokeLoan(node.loan(scratch, 0)))
	s.ok(errorOf(node.calls().SetRenewal(ctx, nil)))
	s.ok(node.unshare(node, data))
	s.ok(errorOf(node.withdraw(node, false)))
	s.ok(s.limited(s.carol).leave())
}

func TestALimitedProxysLoanEndsWithItOnlyWhereTheAdministratorSaysSo(t *testing.T) {
	t.Parallel()
	s := sharing(t)
	node := actor{s.As(s.CA.Proxy(s.bob.Credential, toypki.Limited(), toypki.Valid(s.after(-minute), s.after(10*minute)))), t, s.bob.group}
	assert.Equal(t, s.after(12*hour), node.loan(data, 12*hour).Ends)
	s.ok(s.limited(s.alice).share(scratch, stubs.Terms{}))

	s.reconfigure(strict)
	assert.Equal(t, s.after(10*minute), node.loan(data, 12*hour).Credential.Chain[0].NotAfter)
	assert.Equal(t, s.after(12*hour), s.bob.loan(data, 12*hour).Ends)
}
