package gsi

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"slices"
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

// findPaths returns every well-signed path from the end entity to an installed root, the longest-lived first.
func (d *caDirectory) findPaths(parts chainParts) ([]caPath, error) {
	if d.err != nil {
		return nil, refuse(ErrUntrusted, "%s cannot be verified, since the CA directory is unreadable: %v; its administrator must restore it",
			label(parts.endEntity()), d.err)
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
	unused := func(cas []*issuer) []*issuer {
		return slices.DeleteFunc(slices.Clone(cas), func(ca *issuer) bool {
			return ca.name != name || slices.ContainsFunc(path, func(below *issuer) bool { return below.cert.Equal(ca.cert) })
		})
	}
	installed, supplied := unused(s.directory.cas[name]), unused(s.supplied)
	// A root that only the peer has leads nowhere.
	supplied = slices.DeleteFunc(supplied, func(ca *issuer) bool { return ca.root })
	signers := s.signers(cert, installed)
	if len(signers) == 0 {
		signers = s.signers(cert, supplied)
	}
	switch {
	case len(installed)+len(supplied) == 0:
		s.fail(refuse(ErrUntrusted, "%s was issued by %s, which is not a trusted CA; add that CA to the CA directory, "+
			"or use a certificate from a trusted one", label(cert), nameLabel(cert.RawIssuer)))
	case len(signers) == 0:
		s.fail(refuse(ErrBadSignature, "%s has a bad signature: it is forged or damaged, or %s has a new key that is not in the CA directory; %s",
			label(cert), nameLabel(cert.RawIssuer), howToReplace(cert)))
	}
	for _, ca := range signers {
		s.extend(path, ca)
	}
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
			s.fail(checkContent(ca.cert))
		} else if isSignedBy(cert, ca.cert) {
			signers = append(signers, ca)
		}
	}
	return signers
}

// extend puts ca on top of path, if it may stand there, and goes on to the root.
func (s *pathSearch) extend(path caPath, ca *issuer) {
	err := cmp.Or(checkIssuer(ca.cert), checkCADepth(ca.cert, path))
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
		if ca.name != ca.parent {
			depth++
		}
	}
	if cert.BasicConstraintsValid && cert.MaxPathLen >= 0 && depth > cert.MaxPathLen {
		return refuse(ErrUntrusted, "%s allows %d CAs below it, and this chain has %d; get a certificate from a trusted CA",
			label(cert), cert.MaxPathLen, depth)
	}
	return nil
}
