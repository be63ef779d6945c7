package store

import (
	"encoding/json"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/access/condition"
	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// The records below are the stored form of the JSON columns, kept apart from the model so that renaming a field there
// cannot change the format. Durations are in nanoseconds.

type policyRecord struct {
	Description        string           `json:"description,omitzero"`
	Admission          access.Admission `json:"admission"`
	MinShares          int              `json:"min_shares,omitzero"`
	RequireProxy       bool             `json:"require_proxy,omitzero"`
	OnViolation        access.Sanction  `json:"on_violation"`
	GracePeriod        time.Duration    `json:"grace_period,omitzero"`
	MaxMembers         int              `json:"max_members,omitzero"`
	MembershipLifetime time.Duration    `json:"membership_lifetime,omitzero"`
	MaxLoanLifetime    time.Duration    `json:"max_loan_lifetime,omitzero"`
	GatewayOnly        bool             `json:"gateway_only,omitzero"`
	AdmitTokens        bool             `json:"admit_tokens,omitzero"`
	MayJoin            string           `json:"may_join,omitzero"`
	MayShare           string           `json:"may_share,omitzero"`
	MayBorrow          string           `json:"may_borrow,omitzero"`
}

func recordPolicy(p access.Policy) policyRecord {
	return policyRecord{
		Description: p.Description, Admission: p.Admission, MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: p.OnViolation, GracePeriod: p.GracePeriod, MaxMembers: p.MaxMembers,
		MembershipLifetime: p.MembershipLifetime, MaxLoanLifetime: p.MaxLoanLifetime, GatewayOnly: p.GatewayOnly,
		AdmitTokens: p.AdmitTokens,
		MayJoin:     p.MayJoin.String(), MayShare: p.MayShare.String(), MayBorrow: p.MayBorrow.String(),
	}
}

func (p policyRecord) restore(unlisted bool) access.Policy {
	return access.Policy{
		Description: p.Description, Admission: p.Admission, MinShares: p.MinShares, RequireProxy: p.RequireProxy,
		OnViolation: p.OnViolation, GracePeriod: p.GracePeriod, MaxMembers: p.MaxMembers,
		MembershipLifetime: p.MembershipLifetime, MaxLoanLifetime: p.MaxLoanLifetime, GatewayOnly: p.GatewayOnly, Unlisted: unlisted,
		AdmitTokens: p.AdmitTokens,
		MayJoin:     condition.Restore(condition.Identity, p.MayJoin),
		MayShare:    condition.Restore(condition.Resource, p.MayShare),
		MayBorrow:   condition.Restore(condition.Resource, p.MayBorrow),
	}
}

type termsRecord struct {
	MaxLifetime time.Duration `json:"max_lifetime"`
	Borrowers   []gsi.DN      `json:"borrowers,omitempty"`
	AllowJobs   bool          `json:"allow_jobs,omitzero"`
	Until       time.Time     `json:"until,omitzero"`
	Gateway     bool          `json:"gateway,omitzero"`
	Writable    bool          `json:"writable,omitzero"`
}

type consentRecord struct {
	Opening   int    `json:"opening"`
	MayBorrow string `json:"may_borrow,omitzero"`
}

// consentColumn reads and writes an optional consent as its record.
type consentColumn struct{ consent **access.Consent }

func (c consentColumn) MarshalJSON() ([]byte, error) {
	var record *consentRecord
	if consent := *c.consent; consent != nil {
		record = &consentRecord{consent.Opening, consent.MayBorrow.String()}
	}
	return json.Marshal(record)
}

func (c consentColumn) UnmarshalJSON(text []byte) error {
	var record *consentRecord
	err := json.Unmarshal(text, &record)
	if record != nil {
		*c.consent = &access.Consent{Opening: record.Opening, MayBorrow: condition.Restore(condition.Resource, record.MayBorrow)}
	}
	return err
}

type renewalRecord struct {
	Server         egress.HostPort `json:"server"`
	Username       string          `json:"username"`
	CredentialName string          `json:"credential_name,omitzero"`
	Until          time.Time       `json:"until"`
	Lifetime       time.Duration   `json:"lifetime"`
	NextAttempt    time.Time       `json:"next_attempt"`
	Failures       int             `json:"failures,omitzero"`
	LastError      string          `json:"last_error,omitzero"`
	Since          time.Time       `json:"since,omitzero"`
	Granted        time.Duration   `json:"granted,omitzero"`
	CredentialEnds time.Time       `json:"credential_ends,omitzero"`
	InitCommand    string          `json:"init_command,omitzero"`
	LostFQANs      []string        `json:"lost_fqans,omitzero"`
	LostJobs       bool            `json:"lost_jobs,omitzero"`
}

type refreshRecord struct {
	Lifetime    time.Duration `json:"lifetime,omitzero"`
	Since       time.Time     `json:"since,omitzero"`
	NextAttempt time.Time     `json:"next_attempt,omitzero"`
	Failures    int           `json:"failures,omitzero"`
	LastError   string        `json:"last_error,omitzero"`
	Refused     time.Time     `json:"refused,omitzero"`
}

// refreshColumn reads and writes a member's refresh as its record.
type refreshColumn struct{ member *access.Member }

func (c refreshColumn) MarshalJSON() ([]byte, error) {
	return json.Marshal(refreshRecord(c.member.Refresh()))
}

func (c refreshColumn) UnmarshalJSON(text []byte) error {
	var record refreshRecord
	err := json.Unmarshal(text, &record)
	c.member.SetRefresh(access.Refresh(record))
	return err
}

// renewalColumn reads and writes an optional renewal as its record.
type renewalColumn struct{ renewal **access.Renewal }

func (c renewalColumn) MarshalJSON() ([]byte, error) {
	return json.Marshal((*renewalRecord)(*c.renewal))
}

func (c renewalColumn) UnmarshalJSON(text []byte) error {
	var record *renewalRecord
	err := json.Unmarshal(text, &record)
	*c.renewal = (*access.Renewal)(record)
	return err
}
