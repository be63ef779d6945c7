package access

import (
	"slices"
	"time"

	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/duration"
	"github.com/gridshare/gridshare/internal/refusal"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// MetaPolicy is the administrator's rules for all groups. A zero limit or condition restricts nothing.
type MetaPolicy struct {
	MaxGroups              int
	MaxGroupsPerUser       int // counted by creator, so that handing a group over spends nobody else's quota
	MayCreate              condition.Condition
	MayLend                condition.Condition // judged on the stored proxy, at every loan
	OnlyCreatorDeletes     bool
	DeleteOnlyWhenEmpty    bool
	MaxDelegationLifetime  time.Duration
	MaxLoanLifetime        time.Duration
	MaxGroupLifetime       time.Duration
	AdmitUnlistedResources bool
	GatewayOnly            bool // proxy_loans = false
	OnlyFullProxiesGrant   bool // limited_proxies_may_grant = false
	AllowLinks             bool
	MaxLinkLifetime        time.Duration // positive where links are allowed
	TokenUsersMayCreate    bool
	TokenIssuers           []string // the URLs of those that are listed
	Administrators         []gsi.DN
	BannedUsers            BanList
	AccessCheckers         []gsi.DN // hosts that may ask CheckAccess about anyone
}

// A BanList holds the names of banned users. The zero value bans nobody.
type BanList struct {
	names []gsi.DN
	keys  map[gsi.NameKey]bool
}

// NewBanList folds each name once, so that a check costs the same however long the list is.
func NewBanList(names ...gsi.DN) BanList {
	list := BanList{names: names, keys: map[gsi.NameKey]bool{}}
	for _, name := range names {
		list.keys[name.Key()] = true
	}
	return list
}

// Names returns the names as the administrator wrote them.
func (l BanList) Names() []gsi.DN { return l.names }

// IsAdministrator reports whether the user may see and remove anything. It gives no right to join or borrow.
func (p *MetaPolicy) IsAdministrator(user gsi.DN) bool {
	return slices.Contains(p.Administrators, user)
}

// Bans reports whether the user is banned. It ignores ASCII case and surplus spaces, which errs towards refusing.
func (p *MetaPolicy) Bans(user gsi.DN) bool {
	return len(p.BannedUsers.keys) > 0 && p.BannedUsers.keys[user.Key()]
}

// ShutsOut reports whether nothing may be done in a user's name or sent to her: she is banned, or her issuer is no
// longer listed.
func (p *MetaPolicy) ShutsOut(user gsi.DN) bool {
	issuer, _ := TokenOrigin(user)
	return p.Bans(user) || IsTokenUser(user) && !slices.Contains(p.TokenIssuers, issuer)
}

// Admit refuses a banned user.
func (p *MetaPolicy) Admit(user gsi.DN) error {
	if p.Bans(user) {
		return refusal.Banned.Errorf("%s is banned from this service; ask its administrator", user)
	}
	return nil
}

// Restricts reports whether the caller has a limited proxy, where those may use access but not give, widen or prolong it.
func (p *MetaPolicy) Restricts(caller Caller) bool { return p.OnlyFullProxiesGrant && caller.Limited }

// MayGrant refuses a caller whom the policy Restricts. what completes the words "a limited proxy cannot".
func (p *MetaPolicy) MayGrant(caller Caller, what string) error {
	if p.Restricts(caller) {
		return refusal.LimitedProxy.Errorf("on this service a limited proxy cannot %s (limited_proxies_may_grant = false); "+
			"use a full proxy, from grid-proxy-init or voms-proxy-init", what)
	}
	return nil
}

// MayCheckAccess refuses a question about another user, unless the configuration names the caller.
func (p *MetaPolicy) MayCheckAccess(caller, about gsi.DN) error {
	if caller == about || slices.Contains(p.AccessCheckers, caller) {
		return nil
	}
	return refusal.NotPermitted.Errorf("you may ask only about yourself; asking about others needs an entry in the server's access_checkers")
}

func (r Rules) mayLend(lender Caller, what resource.URL) error {
	return r.require(r.Meta.MayLend, "the meta policy's may_lend", lender, what)
}

// MayStore refuses a delegation that would outlast the meta policy's ceiling.
func (r Rules) MayStore(notAfter time.Time) error {
	ceiling := r.Meta.MaxDelegationLifetime
	if ceiling > 0 && notAfter.After(r.Now.Add(ceiling+clockSkew)) {
		return refusal.OverCeiling.Errorf("the proxy lasts %s, and this service stores none for more than %s; sign a shorter one",
			duration.Approx(notAfter.Sub(r.Now)), duration.Format(ceiling))
	}
	return nil
}
