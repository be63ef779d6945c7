package services

import "github.com/gridshare/gridshare/pkg/stubs"

// audience is who gets as far as an operation's use case, where package access has the last word.
type audience int

const (
	nobody audience = iota
	users           // with a verified chain that is not lent, and not banned
	anyone          // with or without a certificate
)

// What a call takes from its caller's rate limit, roughly in proportion to its work.
const (
	cheap   = 1
	listing = 5
	costly  = 50 // makes an RSA key, or may read the whole index
)

type permission struct {
	audience audience
	cost     int
}

// permissions is the one table of who may call what. An operation that is not here is refused to everybody.
var permissions = map[*stubs.Operation]permission{
	stubs.OpCreateGroup:       {users, cheap},   // the meta policy's may_create
	stubs.OpDeleteGroup:       {users, cheap},   // the owner; administrators
	stubs.OpCheckAccess:       {users, cheap},   // about herself; access checkers about anyone
	stubs.OpListLoans:         {users, listing}, // her own rows; managers their group's; administrators all
	stubs.OpListEvents:        {users, listing}, // the same
	stubs.OpCheckLoan:         {users, cheap},   // whoever knows the loan's ID
	stubs.OpGetLoanReceipt:    {users, cheap},   // its lender and borrower; managers; administrators
	stubs.OpRevokeLoan:        {users, cheap},   // its lender and borrower; managers; administrators
	stubs.OpCreateConsoleLink: {users, listing}, // for herself
	stubs.OpWhoAmI:            {users, cheap},

	stubs.OpAddUserToGroup:          {users, cheap},   // herself, as admission allows; managers for others
	stubs.OpRemoveUserFromGroup:     {users, cheap},   // herself; managers and administrators for others
	stubs.OpLiftBan:                 {users, cheap},   // managers; administrators
	stubs.OpSetMemberRole:           {users, cheap},   // the owner
	stubs.OpSetGroupPolicy:          {users, listing}, // the owner
	stubs.OpAddResourceToGroup:      {users, cheap},   // members, each under her own proxy
	stubs.OpRemoveResourceFromGroup: {users, cheap},   // the lender; managers; administrators
	stubs.OpAskPermission:           {users, cheap},   // members in good standing
	stubs.OpGetGatewayAddress:       {users, cheap},   // the same
	stubs.OpSetRenewal:              {users, costly},  // members, each for her own proxy
	stubs.OpDestroy:                 {users, cheap},   // as DeleteGroup
	stubs.OpSetTerminationTime:      {users, cheap},   // as DeleteGroup

	stubs.OpFindGroups: {users, cheap},   // each sees the listed groups, and her own
	stubs.OpAdd:        {users, listing}, // under quotas; then only the registrant refreshes or destroys her entry

	stubs.OpGetResourceProperty:           {users, listing}, // each sees what the resource shows her
	stubs.OpGetMultipleResourceProperties: {users, listing},
	stubs.OpGetResourcePropertyDocument:   {users, listing},
	stubs.OpQueryResourceProperties:       {users, costly},

	stubs.OpSubscribe:         {users, cheap}, // whoever sees the group; she hears only what she may see
	stubs.OpGetCurrentMessage: {users, listing},
	stubs.OpRenew:             {users, cheap}, // the subscriber
	stubs.OpUnsubscribe:       {users, cheap},
	stubs.OpCreatePullPoint:   {users, cheap},
	stubs.OpGetMessages:       {users, cheap}, // the pull point's creator
	stubs.OpDestroyPullPoint:  {users, cheap},

	stubs.OpGetVersion:          {users, cheap},
	stubs.OpGetInterfaceVersion: {anyone, cheap},
	stubs.OpGetServiceMetadata:  {users, cheap},
	stubs.OpGetProxyReq:         {users, costly}, // each reaches only her own delegations
	stubs.OpGetNewProxyReq:      {users, costly},
	stubs.OpRenewProxyReq:       {users, costly},
	stubs.OpPutProxy:            {users, cheap},
	stubs.OpGetTerminationTime:  {users, cheap},
	stubs.OpDestroyDelegation:   {users, cheap},
}
