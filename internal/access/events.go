package access

import (
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// EventID names a row of the audit log. IDs sort by time.
type EventID string

// Action says what an event was. The names are public and stored.
type Action string

// The actions.
const (
	ActionGroupCreate      Action = "group.create"
	ActionGroupDelete      Action = "group.delete"
	ActionGroupPolicy      Action = "group.policy"
	ActionGroupReschedule  Action = "group.reschedule"
	ActionGroupRole        Action = "group.role" // a change of owner or managers, with the old and the new value
	ActionMemberAdd        Action = "member.add"
	ActionMemberRemove     Action = "member.remove"
	ActionMemberRole       Action = "member.role"
	ActionMemberSuspend    Action = "member.suspend"
	ActionMemberResume     Action = "member.resume"
	ActionRequestOpen      Action = "request.open"
	ActionRequestClose     Action = "request.close"
	ActionInviteOpen       Action = "invitation.open"
	ActionInviteClose      Action = "invitation.close"
	ActionInvitationCreate Action = "invitation.create" // these three are of single-use invitations, and concern the maker
	ActionInvitationUse    Action = "invitation.use"
	ActionInvitationEnd    Action = "invitation.end"
	ActionBanAdd           Action = "ban.add"
	ActionBanLift          Action = "ban.lift"
	ActionShareAdd         Action = "share.add"
	ActionShareRemove      Action = "share.remove"
	ActionShareUnconfirmed Action = "share.unconfirmed"
	ActionShareConfirm     Action = "share.confirm"
	ActionProxyRequest     Action = "proxy.request"
	ActionProxyStore       Action = "proxy.store"
	ActionProxyDestroy     Action = "proxy.destroy"
	ActionProxyExpiring    Action = "proxy.expiring"
	ActionRenewalSet       Action = "renewal.set"
	ActionRenewalAttempt   Action = "renewal.attempt"
	ActionRenewalFail      Action = "renewal.fail"
	ActionLoanOpen         Action = "loan.open"
	ActionLoanRevoke       Action = "loan.revoke"
	ActionGatewayUse       Action = "gateway.use"
	ActionAccessCheck      Action = "access.check" // recorded only when refused
	ActionWithdraw         Action = "user.withdraw"
	ActionRestore          Action = "admin.restore"
	ActionResetKey         Action = "admin.reset-key"
	ActionPrune            Action = "admin.prune"
	ActionCall             Action = "call" // recorded only when the table of permissions refuses it
)

// GovernanceActions change who decides in a group, or by what rules. Its lenders see them, whomever they concern.
var GovernanceActions = []Action{ActionGroupPolicy, ActionGroupReschedule, ActionGroupRole, ActionMemberRole}

// Event is a row of the audit log: a change, or a refusal.
type Event struct {
	ID        EventID
	Time      time.Time
	Action    Action
	Actor     gsi.DN // zero when the service acted by itself
	From      netip.Addr
	Group     GroupID
	GroupName GroupName
	User      gsi.DN // the member concerned: for a share or a loan, its lender
	Borrower  gsi.DN // of the loans concerned
	Resource  resource.URL
	Loan      LoanID
	Refusal   string // the code, when the action was refused
	Detail    string
	Repeats   Repeats
}
