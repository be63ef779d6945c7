package index

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/store"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
	"github.com/gridshare/gridshare/pkg/stubs"
)

// These records are the stored form of another container's groups, so their JSON keys must never change.
// They have no room for what a container shows to one user only, such as her delegation's ID.

type groupRecord struct {
	Address stubs.URI       `json:"address"`
	Name    stubs.GroupName `json:"name"`
	Owner   gsi.DN          `json:"owner"`
	Creator gsi.DN          `json:"creator"`
	Created time.Time       `json:"created"`
	Ends    time.Time       `json:"ends,omitzero"`
	Policy  policyRecord    `json:"policy"`
}

// policyRecord is converted to and from stubs.GroupPolicy, so the compiler notices a field that only one of them has.
type policyRecord struct {
	Description        string          `json:"description,omitzero"`
	Admission          stubs.Admission `json:"admission,omitzero"`
	MinShares          int             `json:"min_shares,omitzero"`
	RequireProxy       bool            `json:"require_proxy,omitzero"`
	OnViolation        stubs.Sanction  `json:"on_violation,omitzero"`
	GracePeriod        stubs.Duration  `json:"grace_period,omitzero"`
	MaxMembers         int             `json:"max_members,omitzero"`
	MembershipLifetime stubs.Duration  `json:"membership_lifetime,omitzero"`
	MaxLoanLifetime    stubs.Duration  `json:"max_loan_lifetime,omitzero"`
	Unlisted           bool            `json:"unlisted,omitzero"`
	MayJoin            stubs.Condition `json:"may_join,omitzero"`
	MayShare           stubs.Condition `json:"may_share,omitzero"`
	MayBorrow          stubs.Condition `json:"may_borrow,omitzero"`
	ProxyLoans         *bool           `json:"-"` // no released reply may hold it, so a peer cannot put it into ours
	AdmitTokens        *bool           `json:"-"` // likewise
}

type memberRecord struct {
	User         gsi.DN             `json:"user"`
	Role         stubs.Role         `json:"role"`
	Status       stubs.MemberStatus `json:"status"`
	Reason       string             `json:"reason,omitzero"`
	Since        time.Time          `json:"since"`
	Ends         time.Time          `json:"ends,omitzero"`
	ProxyExpires time.Time          `json:"proxy_expires,omitzero"`
}

type shareRecord struct {
	Resource  resource.URL `json:"resource"`
	Lender    gsi.DN       `json:"lender"`
	Terms     termsRecord  `json:"terms"`
	Since     time.Time    `json:"since"`
	Verified  bool         `json:"verified"`
	Available bool         `json:"available"`
	Reason    string       `json:"reason,omitzero"`
}

// termsRecord is converted to and from stubs.Terms, so the compiler notices a field that only one of them has.
type termsRecord struct {
	MaxLifetime stubs.Duration `json:"max_lifetime,omitzero"`
	Borrowers   []gsi.DN       `json:"borrowers,omitzero"`
	AllowJobs   bool           `json:"allow_jobs,omitzero"`
	Until       time.Time      `json:"until,omitzero"`
	Gateway     bool           `json:"gateway,omitzero"`
	Writable    bool           `json:"writable,omitzero"`
}

func (r groupRecord) restore() stubs.GroupSummary {
	return stubs.GroupSummary{Address: r.Address, Name: r.Name, Owner: r.Owner, Creator: r.Creator,
		Created: r.Created, Ends: r.Ends, Policy: stubs.GroupPolicy(r.Policy)}
}

func (r memberRecord) restore() stubs.Member {
	return stubs.Member{User: r.User, Role: r.Role, Status: r.Status, Reason: r.Reason,
		Since: r.Since, Ends: r.Ends, ProxyExpires: r.ProxyExpires}
}

func (r shareRecord) restore() stubs.SharedResource {
	return stubs.SharedResource{Resource: r.Resource, Lender: r.Lender, Terms: stubs.Terms(r.Terms),
		Since: r.Since, Verified: r.Verified, Available: r.Available, Reason: r.Reason}
}

// rowsOf returns what every user may see of a group. Invitations and requests to join are left out.
func rowsOf(entry stubs.GroupEntry) (rows store.RemoteRows, err error) {
	encode := func(record any) (text []byte) {
		if err == nil {
			text, err = json.Marshal(record)
		}
		return text
	}
	g := entry.Group
	rows.Name, rows.Ends = access.GroupName(g.Name), g.Ends
	rows.Record = encode(groupRecord{g.Address, g.Name, g.Owner, g.Creator, g.Created, g.Ends, policyRecord(g.Policy)})
	for _, m := range entry.Members {
		if m.Status == stubs.MemberStatusActive || m.Status == stubs.MemberStatusSuspended {
			record := memberRecord{m.User, m.Role, m.Status, m.Reason, m.Since, m.Ends, m.ProxyExpires}
			rows.Members = append(rows.Members, store.RemoteMember{User: m.User, Record: encode(record)})
		}
	}
	for _, s := range entry.SharedResources {
		record := shareRecord{s.Resource, s.Lender, termsRecord(s.Terms), s.Since, s.Verified, s.Available, s.Reason}
		rows.Shares = append(rows.Shares, store.RemoteShare{Resource: s.Resource, Record: encode(record)})
	}
	return rows, err
}

// record is the stored form of a T.
type record[T any] interface{ restore() T }

func decode[R record[T], T any](text store.RemoteRecord) (T, error) {
	var r R
	if err := json.Unmarshal(text, &r); err != nil {
		return r.restore(), fmt.Errorf("unreadable record of a remote group: %w", err)
	}
	return r.restore(), nil
}

// decodeAll takes the results of a query, and passes its error on.
func decodeAll[R record[T], T any](texts []store.RemoteRecord, err error) ([]T, error) {
	var all []T
	for i := 0; err == nil && i < len(texts); i++ {
		var value T
		value, err = decode[R](texts[i])
		all = append(all, value)
	}
	return all, err
}
