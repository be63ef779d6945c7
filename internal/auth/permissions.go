package auth

import (
	"slices"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// audience is who may call an operation at all. Package access then decides what she may do.
type audience int

const (
	nobody    audience = iota
	users              // with a verified token or chain that is not lent, and not banned
	certified          // those users who have a certificate
	anyone             // with or without a certificate
)

// What a call takes from its caller's rate limit, roughly in proportion to its work.
const (
	free    = 0 // so that a thief cannot block it by using up her limit
	cheap   = 1
	listing = 5
	costly  = 50 // makes an RSA key, or may read the whole index
)

// proxies says whether a limited proxy may call an operation where limited_proxies_may_grant is false.
type proxies int

const (
	fullOnly   proxies = iota // it can give, widen or prolong access
	limitedToo                // it looks, uses access or gives it up; package access keeps a limited proxy to her own
)

// A Permission is a row of the table of permissions.
type Permission struct {
	audience audience
	proxies  proxies
	Cost     int
}

// DryRunCost is what the dry run of a free operation costs. It changes nothing, so each would take as long as the last.
const DryRunCost = listing

// PermissionFor returns an operation's row.
func PermissionFor(operation *stubs.Operation) Permission { return permissions[operation] }

// Public reports whether the operation needs no caller.
func (p Permission) Public() bool { return p.audience == anyone }

// Costly reports whether the operation must queue with the other costly ones.
func (p Permission) Costly() bool { return p.Cost >= costly }

// Permit refuses a caller whom the table keeps from an operation, by whichever door she asks for it.
func (a *Authenticator) Permit(caller access.Caller, operation *stubs.Operation) error {
	switch row := permissions[operation]; {
	case row.audience == nobody:
		return refusal.NotPermitted.Errorf("nobody may call %s here", operation.Name)
	case row.audience == certified && caller.Token != nil:
		return refusal.CertificateRequired.Errorf(
			"this needs a certificate (%s); a token user reaches gateway shares, as with gridshare ls and cp, "+
				"and neither gets nor stores a proxy", operation.Name)
	case row.proxies == fullOnly:
		return a.Meta.MayGrant(caller, "give, widen or prolong access, as "+operation.Name+" can")
	}
	return nil
}

// needIssuer are the operations that a service with no issuer refuses to everybody.
var needIssuer = []*stubs.Operation{
	stubs.OpGetIssuers, stubs.OpDescribeUsers,
	stubs.OpCreateInvitation, stubs.OpListInvitations, stubs.OpCancelInvitation, stubs.OpAcceptInvitation,
}

// Offers refuses an operation that the configuration leaves turned off.
func (a *Authenticator) Offers(operation *stubs.Operation) error {
	if !a.TakesTokens() && slices.Contains(needIssuer, operation) {
		return refusal.NotPermitted.Errorf("this service lists no token issuer, so it has neither logins nor single-use invitations; " +
			"use a certificate, and invite by DN with: gridshare member add")
	}
	return nil
}

// permissions is the one table of who may call what. An operation that is not here is refused to everybody.
var permissions = map[*stubs.Operation]Permission{
	stubs.OpCreateGroup:       {users, fullOnly, cheap},     // the meta policy's may_create
	stubs.OpDeleteGroup:       {users, fullOnly, cheap},     // the owner; administrators
	stubs.OpCheckAccess:       {users, limitedToo, cheap},   // about herself; access checkers about anyone
	stubs.OpListLoans:         {users, limitedToo, listing}, // her own rows; managers their group's; administrators all
	stubs.OpListEvents:        {users, limitedToo, listing}, // the same
	stubs.OpCheckLoan:         {users, limitedToo, cheap},   // whoever knows the loan's ID
	stubs.OpGetLoanReceipt:    {users, limitedToo, cheap},   // its lender and borrower; managers; administrators
	stubs.OpRevokeLoan:        {users, limitedToo, cheap},   // its lender and borrower; managers; administrators
	stubs.OpCreateConsoleLink: {users, limitedToo, listing}, // for herself
	stubs.OpGetStatus:         {users, limitedToo, listing}, // her own
	stubs.OpGetPolicies:       {users, limitedToo, cheap},   // whoever sees the group
	stubs.OpWithdraw:          {users, limitedToo, free},    // herself; administrators for anyone
	stubs.OpSetMail:           {users, limitedToo, listing}, // her own; a limited proxy only turns it on
	stubs.OpCreateLink:        {users, fullOnly, listing},   // a lender, within her own gateway share
	stubs.OpListLinks:         {users, limitedToo, listing}, // her own
	stubs.OpRevokeLink:        {users, limitedToo, cheap},   // its lender; managers; administrators
	stubs.OpWhoAmI:            {users, limitedToo, cheap},

	stubs.OpGetIssuers:       {anyone, limitedToo, cheap},
	stubs.OpDescribeUsers:    {users, limitedToo, listing}, // whoever knows the DN
	stubs.OpCreateInvitation: {users, fullOnly, cheap},     // the owner and managers
	stubs.OpListInvitations:  {users, limitedToo, listing}, // the same; administrators
	stubs.OpCancelInvitation: {users, limitedToo, cheap},   // its maker; the owner; administrators
	stubs.OpAcceptInvitation: {users, fullOnly, cheap},     // whoever has its code

	stubs.OpAddUserToGroup:          {users, fullOnly, cheap},        // herself, as admission allows; managers for others
	stubs.OpRemoveUserFromGroup:     {users, limitedToo, cheap},      // herself; managers and administrators for others
	stubs.OpLiftBan:                 {users, fullOnly, cheap},        // managers; administrators
	stubs.OpSetMemberRole:           {users, fullOnly, cheap},        // the owner
	stubs.OpSetGroupPolicy:          {users, fullOnly, listing},      // the owner
	stubs.OpAddResourceToGroup:      {certified, fullOnly, cheap},    // members, each under her own proxy
	stubs.OpAmendShare:              {users, fullOnly, cheap},        // the lender
	stubs.OpConfirmShares:           {users, fullOnly, cheap},        // the lender
	stubs.OpRemoveResourceFromGroup: {users, limitedToo, cheap},      // the lender; managers; administrators
	stubs.OpAskPermission:           {certified, limitedToo, cheap},  // members in good standing
	stubs.OpGetGatewayAddress:       {users, limitedToo, cheap},      // the same
	stubs.OpSetRenewal:              {certified, limitedToo, costly}, // members, each for her own proxy; a limited proxy only stops it
	stubs.OpDestroy:                 {users, fullOnly, cheap},        // as DeleteGroup
	stubs.OpSetTerminationTime:      {users, fullOnly, cheap},        // as DeleteGroup

	stubs.OpFindGroups: {users, limitedToo, cheap},     // each sees the listed groups, and her own
	stubs.OpAdd:        {certified, fullOnly, listing}, // under quotas; then only the registrant refreshes or destroys her entry

	stubs.OpGetResourceProperty:           {users, limitedToo, listing}, // each sees what the resource shows her
	stubs.OpGetMultipleResourceProperties: {users, limitedToo, listing},
	stubs.OpGetResourcePropertyDocument:   {users, limitedToo, listing},
	stubs.OpQueryResourceProperties:       {users, limitedToo, costly},

	stubs.OpSubscribe:         {users, limitedToo, cheap}, // whoever sees the group; she hears only what she may see
	stubs.OpGetCurrentMessage: {users, limitedToo, listing},
	stubs.OpRenew:             {users, limitedToo, cheap}, // the subscriber
	stubs.OpUnsubscribe:       {users, limitedToo, cheap},
	stubs.OpCreatePullPoint:   {users, limitedToo, cheap},
	stubs.OpGetMessages:       {users, limitedToo, cheap}, // the pull point's creator
	stubs.OpDestroyPullPoint:  {users, limitedToo, cheap},

	stubs.OpGetVersion:          {users, limitedToo, cheap},
	stubs.OpGetInterfaceVersion: {anyone, limitedToo, cheap},
	stubs.OpGetServiceMetadata:  {users, limitedToo, cheap},
	stubs.OpGetProxyReq:         {certified, fullOnly, costly}, // each reaches only her own delegations
	stubs.OpGetNewProxyReq:      {certified, fullOnly, costly},
	stubs.OpRenewProxyReq:       {certified, fullOnly, costly},
	stubs.OpPutProxy:            {certified, fullOnly, cheap},
	stubs.OpGetTerminationTime:  {users, limitedToo, cheap},
	stubs.OpDestroyDelegation:   {users, limitedToo, cheap},
}
