package admin

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"time"

	"github.com/gridshare/gridshare/internal/access"
	"github.com/gridshare/gridshare/internal/container"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// Record is one line of an export: a row of the ledger or of the audit log. Its JSON is a stored format.
type Record struct {
	Type      string           `json:"type"` // loan or event
	ID        string           `json:"id"`
	Time      time.Time        `json:"time"`
	Group     access.GroupID   `json:"group,omitzero"`
	GroupName access.GroupName `json:"group_name,omitzero"`
	Resource  resource.URL     `json:"resource,omitzero"`
	From      netip.Addr       `json:"from,omitzero"`
	Borrower  gsi.DN           `json:"borrower,omitzero"`
	*LoanRecord
	*EventRecord
}

// LoanRecord is what only a loan has.
type LoanRecord struct {
	Lender              gsi.DN            `json:"lender"`
	Share               resource.URL      `json:"share"`
	Use                 access.Use        `json:"use"`
	Ends                time.Time         `json:"ends"`
	LenderCertificate   CertificateRecord `json:"lender_certificate,omitzero"`
	BorrowerCertificate CertificateRecord `json:"borrower_certificate,omitzero"`
	Serial              string            `json:"serial,omitzero"`
	KeyFingerprint      string            `json:"key_fingerprint,omitzero"`
	Method              string            `json:"method,omitzero"`
	HTTPStatus          int               `json:"http_status,omitzero"`
	Bytes               int64             `json:"bytes,omitzero"`
	Revoked             time.Time         `json:"revoked,omitzero"`
	RevocationReason    string            `json:"revocation_reason,omitzero"`
}

// CertificateRecord is a gsi.CertificateID.
type CertificateRecord struct {
	Issuer gsi.DN `json:"issuer"`
	Serial string `json:"serial"`
}

// EventRecord is what only an event has.
type EventRecord struct {
	Action  access.Action `json:"action"`
	Actor   gsi.DN        `json:"actor,omitzero"`
	User    gsi.DN        `json:"user,omitzero"`
	Loan    access.LoanID `json:"loan,omitzero"`
	Refusal string        `json:"refusal,omitzero"`
	Detail  string        `json:"detail,omitzero"`

	// Only a refusal that was repeated has these.
	Count  int64     `json:"count,omitzero"` // with the first
	Last   time.Time `json:"last,omitzero"`
	Varied bool      `json:"varied,omitzero"`
}

func recordLoan(l access.Loan) Record {
	return Record{
		Type: "loan", ID: string(l.ID), Time: l.Started, Group: l.Group, GroupName: l.GroupName, Resource: l.Resource, From: l.From,
		Borrower: l.Borrower,
		LoanRecord: &LoanRecord{
			Lender: l.Lender, Share: l.Share, Use: l.Use, Ends: l.Ends,
			LenderCertificate: CertificateRecord(l.LenderCertificate), BorrowerCertificate: CertificateRecord(l.BorrowerCertificate),
			Serial: l.Serial, KeyFingerprint: l.KeyFingerprint, Method: l.Method, HTTPStatus: l.HTTPStatus, Bytes: l.Bytes,
			Revoked: l.Revoked, RevocationReason: l.RevocationReason,
		},
	}
}

func recordEvent(e access.Event) Record {
	record := Record{
		Type: "event", ID: string(e.ID), Time: e.Time, Group: e.Group, GroupName: e.GroupName, Resource: e.Resource, From: e.From,
		Borrower:    e.Borrower,
		EventRecord: &EventRecord{Action: e.Action, Actor: e.Actor, User: e.User, Loan: e.Loan, Refusal: e.Refusal, Detail: e.Detail},
	}
	if e.Repeats.Count > 0 {
		record.Count, record.Last, record.Varied = e.Repeats.Count+1, e.Repeats.Last, e.Repeats.Varied
	}
	return record
}

// Export streams the ledger and the audit log, merged and oldest first, in the interval [since, before).
// A zero time leaves that end open.
func Export(ctx context.Context, storage container.Storage, since, before time.Time, emit func(Record) error) error {
	db, err := inspect(ctx, storage)
	if err != nil {
		return err
	}
	defer db.Close()
	nextLoan, stop := iter.Pull2(db.AllLoans(ctx, since, before))
	defer stop()
	nextEvent, stop := iter.Pull2(db.AllEvents(ctx, since, before))
	defer stop()

	loan, loanErr, moreLoans := nextLoan()
	event, eventErr, moreEvents := nextEvent()
	for (moreLoans || moreEvents) && cmp.Or(err, loanErr, eventErr) == nil {
		if !moreEvents || moreLoans && string(loan.ID) < string(event.ID) { // both kinds of ID sort by time
			err = emit(recordLoan(loan))
			loan, loanErr, moreLoans = nextLoan()
		} else {
			err = emit(recordEvent(event))
			event, eventErr, moreEvents = nextEvent()
		}
	}
	return cmp.Or(err, loanErr, eventErr)
}
