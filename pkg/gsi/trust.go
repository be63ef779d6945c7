package gsi

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// maxSuppliedCAs bounds the intermediates remembered from peers' chains. The whole IGTF has under a hundred CAs.
const maxSuppliedCAs = 256

// TrustOptions are the settings of a [Trust].
type TrustOptions struct {
	CRL CRLPolicy

	// Problem is told of each file that cannot be used, once for each change to it. It may be called from
	// any goroutine, and must not call the Trust. If it is set, LoadTrust reads every file at once;
	// otherwise a CA's CRL and policy are read when that CA is first met.
	Problem func(error)

	// Server words refusals for the remote users of a gridshare server, and names that server's settings.
	// Otherwise they speak of this machine, and of the variables that clients read.
	Server bool
}

// A Trust verifies certificate chains against a hashed CA directory such as /etc/grid-security/certificates.
// Every call sees the directory as it is at that moment. It is safe for concurrent use.
type Trust struct {
	dir       string
	keeper    keeper
	crlPolicy CRLPolicy
	problem   func(error)

	listing sync.Mutex // held only to list the directory anew
	files   trustFiles
	latest  atomic.Pointer[caDirectory]

	paths    *pathCache
	supplied *lru.Cache[NameKey, *issuer] // verified intermediates that are not installed, for Revoked
}

// LoadTrust opens a CA directory. A file that cannot be used affects only its own CA, and is no error here.
func LoadTrust(dir string, opts TrustOptions) (*Trust, error) {
	t := &Trust{
		dir: dir, keeper: userKeeper, problem: opts.Problem, paths: newPathCache(), supplied: newLRU[NameKey, *issuer](maxSuppliedCAs),
	}
	if opts.Server {
		t.keeper = serverKeeper
	}
	if err := t.crlPolicy.UnmarshalText([]byte(opts.CRL)); err != nil {
		return nil, err
	}
	if t.problem == nil {
		t.problem = func(error) {}
	}
	d := t.list()
	if d.err != nil {
		return nil, t.listingFault(d)
	}
	t.latest.Store(d)
	if opts.Problem != nil {
		t.Authorities()
	}
	return t, nil
}

func (t *Trust) listingFault(d *caDirectory) error {
	return fmt.Errorf("read %s, %s: %w; install the IGTF bundle there, or name another", t.keeper.directory, t.dir, d.err)
}

// directory returns a listing that is up to date for the named CAs.
func (t *Trust) directory(names ...NameKey) *caDirectory {
	seen := t.latest.Load()
	if seen.err == nil && seen.isCurrent(names) {
		return seen
	}
	t.listing.Lock()
	defer t.listing.Unlock()
	latest := t.latest.Load()
	if latest != seen && latest.isCurrent(names) {
		return latest
	}
	d := t.list()
	if d.err != nil && latest.err == nil {
		t.problem(t.listingFault(d))
	}
	t.latest.Store(d)
	return d
}

// An Authority is the state of one CA certificate in the directory.
type Authority struct {
	Subject       DN
	NotAfter      time.Time
	CRLNextUpdate time.Time // zero without a CRL, or with one that never expires
	Confined      bool      // a signing_policy or namespaces file limits the names it may sign
	Problem       error     // why its users are refused, if they are; the caller must check the two dates itself
}

// Authorities reads every CA's files, and returns the CAs ordered by subject.
func (t *Trust) Authorities() []Authority {
	d := t.directory(slices.Collect(maps.Keys(t.latest.Load().cas))...)
	var all []Authority
	for _, cas := range d.cas {
		for _, ca := range cas {
			all = append(all, t.authority(d, ca))
		}
	}
	slices.SortFunc(all, func(a, b Authority) int {
		return cmp.Or(cmp.Compare(a.Subject.String(), b.Subject.String()), a.NotAfter.Compare(b.NotAfter))
	})
	return all
}

// UnreadableCAs says why each CA file that cannot be read is missing from [Trust.Authorities].
func (t *Trust) UnreadableCAs() []error {
	var faults []error
	d := t.directory(slices.Collect(maps.Keys(t.latest.Load().cas))...)
	for _, hash := range slices.Sorted(maps.Keys(d.unreadable)) {
		faults = append(faults, d.unreadable[hash]...)
	}
	return faults
}

func (t *Trust) authority(d *caDirectory, ca *issuer) Authority {
	search := pathSearch{directory: d}
	search.extend(nil, ca)
	path, errPath := caPath{ca}, search.fault
	if len(search.found) > 0 {
		path, errPath = search.found[0], nil
	}
	policies, errPolicy := d.policiesOf(path)
	lists, errCRL := d.revocationLists(ca)
	own := lists.signedBy(ca)
	if len(own) == 0 && errCRL == nil && t.crlPolicy == CRLRequire {
		errCRL = d.missingCRL(ca)
	}
	// The zero time makes every CRL fresh.
	errAbove := t.checkIssued(d, ca.cert, ca.name, path[1:], time.Time{})
	return Authority{
		Subject:       ca.name,
		NotAfter:      ca.cert.NotAfter,
		CRLNextUpdate: own.nextUpdate(),
		Confined:      slices.ContainsFunc(policies, func(files []policyReading) bool { return len(files) > 0 }) || errPolicy != nil,
		Problem:       cmp.Or(errPath, errPolicy, errCRL, errAbove),
	}
}
