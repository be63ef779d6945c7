package access

import "time"

// Defaults that apply where a caller or lender says nothing.
const (
	DefaultLoanLifetime       = time.Hour
	DefaultTermsLifetime      = 12 * time.Hour
	DefaultRenewalLifetime    = 12 * time.Hour
	DefaultInvitationLifetime = 7 * 24 * time.Hour
)

// clockSkew is how far the clock of whoever signs a proxy may be ahead of ours.
const clockSkew = 5 * time.Minute

// Limits that no policy raises. They bound the work of loading and deciding on one group.
const (
	MaxGroupRoster          = 10_000 // members, requests, invitations and bans together
	MaxMembershipsPerUser   = 1_000  // memberships and requests, over all groups
	MaxSharesPerMember      = 200
	MaxInvitationsPerMember = 200
	MaxNamedBorrowers       = 100
	MaxDescriptionBytes     = 1_000
	// PendingLifetime is how long a request or an invitation waits for its answer.
	PendingLifetime = 30 * 24 * time.Hour
)
