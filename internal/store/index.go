package store

import (
	"time"

	"github.com/gridshare/gridshare/internal/address"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// RegistrationID names a registration in its URL. IDs are never reused, and sort by creation.
type RegistrationID string

// Registration is a service's soft state in the index.
type Registration struct {
	ID         RegistrationID
	Registrant gsi.DN
	Address    resource.URL
	Request    string       // XML
	Ends       time.Time    // zero once it is destroyed
	Container  address.Base // zero unless its groups are polled
	Polled     time.Time
	PollDue    time.Time
}

const registrationColumns = `id, registrant, address, request, ends, container, polled, poll_due`

func (r *Registration) fields() []any {
	return []any{&r.ID, &r.Registrant, &r.Address, &r.Request, &r.Ends, &r.Container, &r.Polled, &r.PollDue}
}

// AddRegistration stores a new registration.
func (tx *Tx) AddRegistration(r Registration) error {
	return tx.insert("registrations", registrationColumns, r.fields())
}

// SaveRegistration writes a registration's times.
func (tx *Tx) SaveRegistration(r Registration) error {
	return tx.do(`UPDATE registrations SET ends = $2, polled = $3, poll_due = $4 WHERE id = $1`, r.ID, r.Ends, r.Polled, r.PollDue)
}

// DeleteRegistration drops a registration, with any groups that it still has.
func (tx *Tx) DeleteRegistration(id RegistrationID) error {
	return tx.do(`DELETE FROM registrations WHERE id = $1`, id)
}

// Registration returns a registration, ended or not, or ErrNotFound.
func (tx *Tx) Registration(id RegistrationID) (Registration, error) {
	return selectOne(tx, (*Registration).fields, `SELECT `+registrationColumns+` FROM registrations WHERE id = $1`, id)
}

// Registrations returns a page of those that have not ended, oldest first.
func (tx *Tx) Registrations(now time.Time, after RegistrationID, limit int) ([]Registration, error) {
	return selectAll(tx, (*Registration).fields,
		`SELECT `+registrationColumns+` FROM registrations WHERE ends > $1 AND id > $2 ORDER BY id LIMIT $3`, now, after, limit)
}

// RegisteredContainers returns the containers' registrations that have not ended.
func (tx *Tx) RegisteredContainers(now time.Time) ([]Registration, error) {
	// Every FindGroups runs this. "+ 0" stops SQLite from using the index on ends, which covers all other registrations too.
	return selectAll(tx, (*Registration).fields, `SELECT `+registrationColumns+` FROM registrations WHERE container > '' AND ends + 0 > $1`, now)
}

// EndedRegistrations returns the registrations that have ended but are still stored.
func (tx *Tx) EndedRegistrations(now time.Time) ([]RegistrationID, error) {
	return selectAll(tx, value[RegistrationID], `SELECT id FROM registrations WHERE ends <= $1`, now)
}

// CountRegistrations counts one registrant's live registrations, or everyone's for the zero DN. It leaves out containers.
func (tx *Tx) CountRegistrations(registrant gsi.DN, now time.Time) (int, error) {
	var f filter
	f.and(`container = '' AND ends > ` + f.bind(now))
	if !registrant.IsZero() {
		f.and(`registrant = ` + f.bind(registrant))
	}
	return selectOne(tx, value[int], `SELECT count(*) FROM registrations WHERE `+f.where(), f.args...)
}

// Upstream is this container's registration in another index.
type Upstream struct {
	Index     address.Base
	Container address.Base
	Entry     RegistrationID // empty until it has one
	Due       time.Time
}

func (u *Upstream) fields() []any { return []any{&u.Index, &u.Container, &u.Entry, &u.Due} }

// Upstream returns the state of a registration, or ErrNotFound.
func (tx *Tx) Upstream(index, container address.Base) (Upstream, error) {
	return selectOne(tx, (*Upstream).fields,
		`SELECT upstream, container, entry_id, due FROM upstreams WHERE upstream = $1 AND container = $2`, index, container)
}

// PutUpstream sets the state of a registration.
func (tx *Tx) PutUpstream(u Upstream) error {
	return tx.do(`INSERT INTO upstreams (upstream, container, entry_id, due) VALUES ($1, $2, $3, $4)
		ON CONFLICT (upstream, container) DO UPDATE SET entry_id = excluded.entry_id, due = excluded.due`, u.fields()...)
}
