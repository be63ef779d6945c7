package gsi

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/textfile"
)

// vomsName admits the VO and host names that are safe as one element of a path. They come from the peer, unverified.
var vomsName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// maxVOMSName keeps HOST.lsc within the 255 bytes of a file name.
const maxVOMSName = 250

// An lscFile lists the certificates with which one VOMS server may sign for one VO.
type lscFile struct {
	name   string // VO/HOST.lsc
	chains [][]DN // each is a subject and its issuer, then optionally that CA's subject and issuer, and so on
}

func readLSC(k keeper, vomsDir, vo, server string) (lscFile, error) {
	host, _, _ := strings.Cut(server, ":")
	for _, name := range []string{vo, host} {
		if len(name) > maxVOMSName || !vomsName.MatchString(name) {
			return lscFile{}, refuse(ErrUntrusted, "%.*q is not a valid VO or host name; %s", maxVOMSName, name, newAttributes)
		}
	}
	file := lscFile{name: vo + "/" + host + ".lsc"}
	if vomsDir == "" {
		return lscFile{}, refuse(ErrUntrusted, "%s is not set; %s must name one that holds %s", k.vomsDirectory, k.who, file.name)
	}
	path := filepath.Join(vomsDir, file.name)
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return lscFile{}, refuse(ErrUntrusted, "that VO or its server is not known here, in %s; %s must install %s",
			k.vomsDirectory, k.who, file.name)
	}
	if err == nil {
		file.chains, err = parseLSC(path, string(text))
	}
	if err != nil {
		return lscFile{}, refuse(ErrUntrusted, "%s has a fault, which %s must repair: %v", k.vomsDirectory, k.who, err)
	}
	return file, nil
}

// parseLSC reads lines of DNs, in chains that are separated by "------ NEXT CHAIN ------".
func parseLSC(path, text string) ([][]DN, error) {
	var chains [][]DN
	var chain []DN
	var number, lastName int
	fault := func(line int, format string, args ...any) error {
		return &textfile.Error{File: path, Line: line, Err: fmt.Errorf(format, args...)}
	}
	for line := range strings.Lines(text + "\nNEXT CHAIN") {
		number++
		line = strings.TrimSpace(line)
		switch {
		case line == "" || line[0] == '#':
		case strings.EqualFold(strings.Trim(line, "- "), "NEXT CHAIN"):
			if len(chain)%2 != 0 {
				return nil, fault(lastName, "a subject must be followed by its issuer's DN, on the next line")
			}
			if chain != nil {
				chains, chain = append(chains, chain), nil
			}
		default:
			if len(line) > 1 && line[0] == '"' && line[len(line)-1] == '"' {
				line = line[1 : len(line)-1]
			}
			name, err := ParseDN(line)
			if err != nil {
				return nil, fault(number, "%w", err)
			}
			if chain != nil && len(chain)%2 == 0 && !name.Matches(chain[len(chain)-1]) {
				return nil, fault(number, `this is not the CA named just above; put "------ NEXT CHAIN ------" before another signer`)
			}
			chain, lastName = append(chain, name), number
		}
	}
	if chains == nil {
		return nil, fault(0, "no signer is listed; want the VOMS server's DN, and its CA's on the next line")
	}
	return chains, nil
}

// lists reports whether a verified chain, without its root, starts as one of the file's does. The server's own name
// identifies it, and so must be exact; those of CAs need only match.
func (f lscFile) lists(chain []*x509.Certificate) bool {
	var names []DN
	for _, cert := range chain {
		subject, _ := DNFromDER(cert.RawSubject) // Verify has read both
		issuer, _ := DNFromDER(cert.RawIssuer)
		names = append(names, subject, issuer)
	}
	root := names[len(names)-1]
	names = append(names, root, root)
	return slices.ContainsFunc(f.chains, func(listed []DN) bool {
		return len(listed) <= len(names) && listed[0] == names[0] && slices.EqualFunc(listed, names[:len(listed)], DN.Matches)
	})
}
