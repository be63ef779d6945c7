package gsi

import (
	"cmp"
	"math/big"
	"slices"
	"sync"
)

// CheckRevocation returns [ErrRevoked] if the certificate, or a CA above it, is on a CRL at this moment, expired CRLs
// included. Failing that, it returns [ErrCRLUnavailable] while one of those CRLs, or the directory, cannot be used: a
// reason to refuse, but not to destroy. An intermediate that is not installed is followed upwards once Verify has
// accepted it.
func (t *Trust) CheckRevocation(id CertificateID) error { return checkRevocations(id, t.revocationsOf) }

// RevocationChecker returns a [Trust.CheckRevocation] for one decision about many certificates. It looks at each CA's
// files once only, so a CRL that is replaced meanwhile cannot split the decision. It is safe for concurrent use.
func (t *Trust) RevocationChecker() func(CertificateID) error {
	var mu sync.Mutex
	seen := map[DN]revocations{}
	once := func(name DN) revocations {
		mu.Lock()
		defer mu.Unlock()
		if _, ok := seen[name]; !ok {
			seen[name] = t.revocationsOf(name)
		}
		return seen[name]
	}
	return func(id CertificateID) error { return checkRevocations(id, once) }
}

// revocations is what the directory holds under one CA's name at one moment.
type revocations struct {
	cas   []*issuer
	lists crlSet
	err   error
}

func (t *Trust) revocationsOf(name DN) revocations {
	key := name.Key()
	d := t.directory(key)
	cas := d.cas[key]
	if len(cas) == 0 {
		ca, met := t.supplied.Peek(key)
		if !met {
			ca = &issuer{name: name, key: key, hashes: nameHashes(name.DER()), root: true}
		}
		cas = []*issuer{ca}
	}
	lists, err := d.revocationLists(cas[0])
	return revocations{cas, lists, cmp.Or(d.unlisted(), err)}
}

func checkRevocations(id CertificateID, of func(DN) revocations) error {
	var unknown error
	pending := []CertificateID{id}
	for i := 0; i < len(pending); i++ {
		name := pending[i].Issuer
		found := of(name)
		serial, wellFormed := new(big.Int).SetString(pending[i].Serial, 16)
		switch {
		case wellFormed && found.lists.revokes(serial):
			return refuse(ErrRevoked, "certificate %s was revoked by %s", pending[i].Serial, name)
		case found.err != nil:
			unknown = refuse(ErrCRLUnavailable, "the revocations of %s cannot be read: %v", name, found.err)
		case !wellFormed && len(found.lists) > 0:
			unknown = refuse(ErrCRLUnavailable, "%q is no serial number to look up in the CRL of %s", pending[i].Serial, name)
		}
		for _, ca := range found.cas {
			if ca.root {
				continue
			}
			if above := (CertificateID{Issuer: ca.parent, Serial: ca.cert.SerialNumber.Text(16)}); !slices.Contains(pending, above) {
				pending = append(pending, above)
			}
		}
	}
	return unknown
}
