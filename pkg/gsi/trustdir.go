package gsi

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/gridshare/gridshare/internal/namehash"
	"github.com/gridshare/gridshare/internal/textfile"
)

var hashedFileName = regexp.MustCompile(`^([0-9a-f]{8})\.([0-9]+|r[0-9]+|signing_policy|namespaces)$`)

type (
	caFile     = trustFile[[]*issuer]
	crlFile    = trustFile[[]*crl]
	policyFile = trustFile[namespace]
)

// An issuer is a CA certificate, from the directory or from a peer's chain.
type issuer struct {
	cert           *x509.Certificate
	name           DN
	parent         DN
	key, parentKey NameKey  // of those two
	hashes         []string // the stems of its files in the directory
	root           bool
	installed      bool
}

func newIssuer(cert *x509.Certificate) (*issuer, error) {
	name, err := DNFromDER(cert.RawSubject)
	if err != nil {
		return nil, err
	}
	parent, err := DNFromDER(cert.RawIssuer)
	if err != nil {
		return nil, err
	}
	return &issuer{
		cert: cert, name: name, parent: parent, key: name.Key(), parentKey: parent.Key(),
		hashes: nameHashes(cert.RawSubject), root: isSelfSigned(cert),
	}, nil
}

// nameHashes returns the old hash of an encoded name, and then the new one.
func nameHashes(name []byte) []string {
	hashes := []string{namehash.Old(name)}
	if hash, err := namehash.New(name); err == nil {
		hashes = append(hashes, hash)
	}
	return hashes
}

func parseCAFile(raw []byte) ([]*issuer, error) {
	certs, err := ParseChain(raw)
	if err != nil {
		return nil, err
	}
	cas := make([]*issuer, len(certs))
	for i, cert := range certs {
		if !actsAsCA(cert) {
			return nil, fmt.Errorf("%s is not a CA", label(cert))
		}
		if cas[i], err = newIssuer(cert); err != nil {
			return nil, err
		}
	}
	return cas, nil
}

// A caDirectory is the listing of the directory and its CA certificates at one moment. It never changes.
// CRLs and policies are only listed, and keep themselves current.
type caDirectory struct {
	keeper     keeper
	stamp      *textfile.Stamp
	err        error             // why it could not be listed
	digest     [sha256.Size]byte // of the CA certificates and their file names
	cas        map[NameKey][]*issuer
	sources    map[NameKey][]*textfile.Stamp // of the files that hold each CA; those that failed are under the empty key
	unreadable map[string][]error            // why CA files failed, by hash
	crls       map[string][]*crlFile         // by hash
	policies   map[string][]*policyFile      // by hash
}

// trustFiles carries parsed files from one listing to the next, so that only those that changed are read again.
type trustFiles struct {
	cas      map[string]*caFile
	crls     map[string]*crlFile
	policies map[string]*policyFile
}

func carryOver[T any](from, to map[string]*trustFile[T], path string, parse func([]byte) (T, error), problem func(error)) *trustFile[T] {
	file := from[path]
	if file == nil {
		file = &trustFile[T]{path: path, parse: parse, problem: problem}
	}
	to[path] = file
	return file
}

// list reads the directory. The caller holds t.listing.
func (t *Trust) list() *caDirectory {
	d := &caDirectory{
		keeper:     t.keeper,
		unreadable: map[string][]error{},
		stamp:      textfile.NewStamp(t.dir),
		cas:        map[NameKey][]*issuer{},
		sources:    map[NameKey][]*textfile.Stamp{},
		crls:       map[string][]*crlFile{},
		policies:   map[string][]*policyFile{},
	}
	entries, err := os.ReadDir(t.dir)
	if err != nil {
		d.err = withoutPath(err)
		return d
	}
	old := t.files
	t.files = trustFiles{cas: map[string]*caFile{}, crls: map[string]*crlFile{}, policies: map[string]*policyFile{}}
	for _, entry := range entries {
		match := hashedFileName.FindStringSubmatch(entry.Name())
		if match == nil {
			continue
		}
		switch path, hash, kind := filepath.Join(t.dir, entry.Name()), match[1], match[2]; {
		case kind == "signing_policy":
			d.policies[hash] = append(d.policies[hash], carryOver(old.policies, t.files.policies, path, parseSigningPolicy, t.problem))
		case kind == "namespaces":
			d.policies[hash] = append(d.policies[hash], carryOver(old.policies, t.files.policies, path, parseNamespaces, t.problem))
		case kind[0] == 'r':
			d.crls[hash] = append(d.crls[hash], carryOver(old.crls, t.files.crls, path, parseCRLFile, t.problem))
		default:
			d.install(hash, carryOver(old.cas, t.files.cas, path, parseCAFile, t.problem).current())
		}
	}
	return d
}

func (d *caDirectory) install(hash string, file *trustReading[[]*issuer]) {
	if file.err != nil {
		d.sources[""] = append(d.sources[""], file.stamp)
		d.unreadable[hash] = append(d.unreadable[hash], file.err)
		return
	}
	for _, found := range file.value {
		d.digest = sha256.Sum256(slices.Concat(d.digest[:], []byte(hash), found.cert.Raw))
		d.sources[found.key] = append(d.sources[found.key], file.stamp)
		known := slices.IndexFunc(d.cas[found.key], func(ca *issuer) bool { return ca.cert.Equal(found.cert) })
		if known < 0 {
			ca := *found
			ca.installed = true
			known, d.cas[ca.key] = len(d.cas[ca.key]), append(d.cas[ca.key], &ca)
		}
		if ca := d.cas[found.key][known]; !slices.Contains(ca.hashes, hash) {
			ca.hashes = append(slices.Clip(ca.hashes), hash)
		}
	}
}

// isCurrent checks the listing, the certificates of the named CAs and of those above them, and any that were unreadable.
func (d *caDirectory) isCurrent(names []NameKey) bool {
	if d.stamp.Changed() {
		return false
	}
	concerned := append(make([]NameKey, 0, 8), "")
	add := func(name NameKey) {
		if !slices.Contains(concerned, name) {
			concerned = append(concerned, name)
		}
	}
	for _, name := range names {
		add(name)
	}
	for i := 0; i < len(concerned); i++ {
		if slices.ContainsFunc(d.sources[concerned[i]], (*textfile.Stamp).Changed) {
			return false
		}
		for _, ca := range d.cas[concerned[i]] {
			add(ca.parentKey)
		}
	}
	return true
}

// filesOf returns the files under any of a CA's hashes.
func filesOf[F any](byHash map[string][]F, hashes []string) []F {
	var files []F
	for _, hash := range hashes {
		files = append(files, byHash[hash]...)
	}
	return files
}

// hashesOf returns a CA's hashes with those of its installed namesakes, since the old hash differs with the spelling.
func (d *caDirectory) hashesOf(ca *issuer) []string {
	hashes := slices.Clip(ca.hashes)
	for _, namesake := range d.cas[ca.key] {
		for _, hash := range namesake.hashes {
			if !slices.Contains(hashes, hash) {
				hashes = append(hashes, hash)
			}
		}
	}
	return hashes
}

// unlisted returns a refusal if the directory could not be listed.
func (d *caDirectory) unlisted() error {
	if d.err == nil {
		return nil
	}
	return d.keeper.fault(ErrUntrusted, "restore it", "the directory is unreadable: %v", d.err)
}
