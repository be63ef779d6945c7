package gsi

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
)

// maxPathSignatures bounds the search among CA certificates that share a name. A real chain needs under ten checks.
const maxPathSignatures = 48

// A caPath runs from the issuer of a certificate up to an installed root.
type caPath []*issuer

func (p caPath) certificates() []*x509.Certificate {
	certs := make([]*x509.Certificate, len(p))
	for i, ca := range p {
		certs[i] = ca.cert
	}
	return certs
}

// issuerName returns the name of the first CA as the path spells it nearest the root. So a rule about a CA holds however
// that CA spells itself, in a user's certificate or in one for its own next key.
func (p caPath) issuerName() (name DN) {
	for _, ca := range p {
		if ca.key == p[0].key {
			name = ca.name
		}
	}
	return name
}

// findPaths returns every well-signed path from the end entity to an installed root, the longest-lived first.
func (d *caDirectory) findPaths(parts chainParts) ([]caPath, error) {
	if err := d.unlisted(); err != nil {
		return nil, err
	}
	search := pathSearch{directory: d}
	for _, cert := range parts.others {
		// A copy, since the peer's certificate shares its memory with all else that the peer sent.
		cert, err := x509.ParseCertificate(bytes.Clone(cert.Raw))
		if err != nil {
			continue
		}
		if ca, err := newIssuer(cert); err == nil {
			search.supplied = append(search.supplied, ca)
		}
	}
	search.tryIssuers(nil, parts.endEntity())
	if len(search.found) == 0 {
		return nil, search.fault
	}
	slices.SortStableFunc(search.found, func(a, b caPath) int {
		return firstToExpire(b.certificates()).NotAfter.Compare(firstToExpire(a.certificates()).NotAfter)
	})
	return search.found, nil
}

type pathSearch struct {
	directory  *caDirectory
	supplied   []*issuer
	signatures int
	found      []caPath
	fault      error // the first dead end
}

func (s *pathSearch) fail(err error) { s.fault = cmp.Or(s.fault, err) }

// tryIssuers tries each CA that signed cert, which is the top of path or, if that is empty, the end entity.
// When a CA is installed, a peer's own certificates for it are ignored, since they could bypass its revocation.
func (s *pathSearch) tryIssuers(path caPath, cert *x509.Certificate) {
	name, _ := DNFromDER(cert.RawIssuer) // newIssuer or identity has read it
	key := name.Key()
	unused := func(cas []*issuer) []*issuer {
		return slices.DeleteFunc(slices.Clone(cas), func(ca *issuer) bool {
			return ca.key != key || slices.ContainsFunc(path, func(below *issuer) bool { return below.cert.Equal(ca.cert) })
		})
	}
	installed, supplied := unused(s.directory.cas[key]), unused(s.supplied)
	// A root that only the peer has leads nowhere.
	supplied = slices.DeleteFunc(supplied, func(ca *issuer) bool { return ca.root })
	signers := s.signers(cert, installed)
	if len(signers) == 0 {
		signers = s.signers(cert, supplied)
	}
	if len(signers) == 0 {
		s.fail(s.directory.noSigner(path, cert, len(installed)+len(supplied) > 0))
	}
	for _, ca := range signers {
		s.extend(path, ca)
	}
}

// noSigner says why no CA was found to have signed cert, which is as for tryIssuers. named is whether any had the name.
func (d *caDirectory) noSigner(path caPath, cert *x509.Certificate, named bool) error {
	hashes, issuer := nameHashes(cert.RawIssuer), nameLabel(cert.RawIssuer)
	file := hashes[len(hashes)-1] + ".0"
	switch unreadable := filesOf(d.unreadable, hashes); {
	case len(unreadable) > 0 && named:
		return d.keeper.fault(ErrUntrusted, "repair that file", "a file for CA %s is there, but cannot be used: %v; "+
			"the certificate is signed by the key in that file, or else it is forged or damaged", issuer, unreadable[0])
	case len(unreadable) > 0:
		return d.keeper.fault(ErrUntrusted, "repair that file", "the file for CA %s is there, but cannot be used: %v", issuer, unreadable[0])
	case named:
		return refuse(ErrBadSignature, "%s has a bad signature: it is forged or damaged, or %s has a new key that is not in %s; %s",
			label(cert), issuer, d.keeper.directory, howToReplace(cert))
	case len(path) > 0 && path[len(path)-1].installed:
		return d.keeper.fault(ErrUntrusted, "install that one too, as "+file,
			"%s was issued by %s, which is not a trusted CA", label(cert), issuer)
	}
	return refuse(ErrUntrusted, "%s was issued by %s, which is not a trusted CA in %s; "+
		"%s can install it as %s, or else the certificate must come from another CA", label(cert), issuer, d.keeper.directory, d.keeper.who, file)
}

// unfit places the refusal of a CA's own certificate: in the directory, if it is installed there.
func (d *caDirectory) unfit(ca *issuer, err error) error {
	refused, ok := errors.AsType[*refusal](err)
	if !ok || !ca.installed {
		return err
	}
	cause := strings.TrimSuffix(refused.text, "; "+howToReplace(ca.cert))
	return d.keeper.fault(refused.kind, "install a newer certificate of that CA, if it has one", "%s", cause)
}

func (s *pathSearch) signers(cert *x509.Certificate, candidates []*issuer) []*issuer {
	var signers []*issuer
	for _, ca := range candidates {
		if s.signatures++; s.signatures > maxPathSignatures {
			s.fail(refuse(ErrChainTooLong, "the search for a root above %s takes more than %d signature checks; "+
				"send only the CA certificates that the chain needs", label(cert), maxPathSignatures))
			break
		}
		// The key is checked first, since its size sets the cost of the signature check.
		if keyFault(ca.cert.PublicKey) != "" {
			s.fail(s.directory.unfit(ca, checkContent(ca.cert)))
		} else if isSignedBy(cert, ca.cert) {
			signers = append(signers, ca)
		}
	}
	return signers
}

// extend puts ca on top of path, if it may stand there, and goes on to the root.
func (s *pathSearch) extend(path caPath, ca *issuer) {
	err := cmp.Or(s.directory.unfit(ca, checkIssuer(ca.cert)), checkCADepth(ca.cert, path))
	// An installed certificate is known byte for byte, so a SHA-1 signature on it does no harm.
	if !ca.installed {
		err = cmp.Or(err, checkAlgorithm(ca.cert))
	}
	path = append(slices.Clip(path), ca)
	switch {
	case err != nil:
		s.fail(err)
	case ca.root:
		s.found = append(s.found, path)
	default:
		s.tryIssuers(path, ca.cert)
	}
}

func checkCADepth(cert *x509.Certificate, below caPath) error {
	depth := 0
	for _, ca := range below {
		if ca.key != ca.parentKey {
			depth++
		}
	}
	if cert.BasicConstraintsValid && cert.MaxPathLen >= 0 && depth > cert.MaxPathLen {
		return refuse(ErrUntrusted, "%s allows %d CAs below it, and this chain has %d; get a certificate from a trusted CA",
			label(cert), cert.MaxPathLen, depth)
	}
	return nil
}
