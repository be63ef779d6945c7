package access

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// GroupID names a group in its URL. IDs are never reused, and sort by creation.
type GroupID string

// GroupName is what people call a group.
type GroupName string

var groupName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]*$`)

// Check refuses a name that could pass for another one, or for a URL.
func (n GroupName) Check() error {
	if len(n) > 64 || !groupName.MatchString(string(n)) {
		return refusal.InvalidValue.Errorf(
			"group name %.80q: want 1 to 64 lower-case letters, digits, dots, dashes and underscores, starting with a letter or digit", n)
	}
	return nil
}

// DelegationID names a delegation among those of one user.
type DelegationID string

// Charter is a group without its members.
type Charter struct {
	ID      GroupID
	Name    GroupName
	Owner   gsi.DN
	Creator gsi.DN
	Created time.Time
	Ends    time.Time // zero when it has no end
	Policy  Policy
	Opening int // how often it has been opened to people whom nobody approves; see Consent
}

// Group is the whole state of one group. Decisions only read it; a Change works on a copy.
type Group struct {
	Charter
	Members map[gsi.DN]*Member
}

// State is how far a user has come into a group.
type State string

// The states. A user has one at most, so any change to her membership closes her request or invitation.
const (
	StateJoined    State = "joined"
	StateRequested State = "requested"
	StateInvited   State = "invited"
	StateBanned    State = "banned"
)

// Member is one user's place in a group.
type Member struct {
	User        gsi.DN
	State       State
	Manager     bool
	Opening     int // the opening that let her in, or 0 if someone approved her
	Since       time.Time
	Ends        time.Time         // zero when the place does not expire
	Certificate gsi.CertificateID // the one she last joined or delegated with
	Suspended   time.Time         // when her present suspension was first recorded
	Warned      bool              // she has been told that her proxy is about to expire, or is lost
	Proxy       *Proxy
	ProxyLost   time.Time // when a revocation, a ban or a lost master key destroyed her proxy, which she then wants renewed
	Renewal     *Renewal
	Shares      []Share
	Invitations []Invitation // those that she has made
	refresh     *Refresh
}

// Proxy is what decisions need to know of a delegation. It is never changed, only replaced.
type Proxy struct {
	ID            DelegationID
	Fingerprint   string // of its key, so it differs after each renewal
	Stored        time.Time
	NotAfter      time.Time
	AttributesEnd time.Time // zero when it carries no VOMS attributes
	Limited       bool
	Certificate   gsi.CertificateID
	FQANs         []string // verified when she stored them, in her order
	// UnverifiedFQANs grant nothing here, but loans carry them, and storage may accept them.
	UnverifiedFQANs []string
}

// Renewal is a member's standing order to refresh her proxy from MyProxy. It is never changed, only replaced.
type Renewal struct {
	Server         egress.HostPort
	Username       string
	CredentialName string
	Until          time.Time
	Lifetime       time.Duration
	NextAttempt    time.Time
	Failures       int // in a row
	LastError      string
	Since          time.Time // when she gave the order

	// What the latest attempt showed.
	Granted        time.Duration // MyProxy's cap on each proxy; zero if it gave what was asked
	CredentialEnds time.Time     // of her credential in MyProxy; zero if unknown
	InitCommand    string        // the myproxy-init line that stores a credential fit for this order
	LostFQANs      []string      // which her stored proxy had, and MyProxy's lack
	LostJobs       bool          // her stored proxy was a full one, and MyProxy's are limited
}

// Share is a member's offer of a resource to her group.
type Share struct {
	Resource resource.URL
	Terms    Terms
	Since    time.Time
	Consent  *Consent // nil while the lender has agreed to the group's present policy
}

func (g *Group) clone() *Group {
	copied := &Group{Charter: g.Charter, Members: make(map[gsi.DN]*Member, len(g.Members))}
	for user, m := range g.Members {
		member := *m
		member.Shares, member.Invitations = slices.Clone(m.Shares), slices.Clone(m.Invitations)
		copied.Members[user] = &member
	}
	return copied
}

// roster returns everyone with a place in the group, longest-standing first.
func (g *Group) roster() []*Member { return slices.SortedFunc(maps.Values(g.Members), bySeniority) }

func bySeniority(a, b *Member) int {
	return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.User.String(), b.User.String()))
}

func (m *Member) shareIndex(what resource.URL) int {
	return slices.IndexFunc(m.Shares, func(s Share) bool { return s.Resource == what })
}
