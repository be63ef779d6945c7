package voms

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gridshare/gridshare/internal/egress"
	"github.com/gridshare/gridshare/internal/textfile"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// A Server is one line of a vomses file.
type Server struct {
	VO      string
	Address egress.HostPort
	Subject gsi.DN // of the certificate that it must show
}

// Servers lists each VO's servers, in the order in which they are to be tried.
type Servers map[string][]Server

var (
	// The fields are alias, host, port, DN and VO, then a Globus version that no longer matters. There are no escapes.
	vomsesLine = regexp.MustCompile(`^"[^"]*"\s*"([^"]*)"\s*"([^"]*)"\s*"([^"]*)"\s*"([^"]*)"(?:\s*"[^"]*")?\s*(?:#.*)?$`)
	voName     = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	// leftover matches what editors and package managers leave in a directory.
	leftover = regexp.MustCompile(`^[.#]|~$|\.(bak|rpm(new|save|orig)|dpkg-\w+)$`)
)

// Load reads a vomses file, or each file in a directory. Together they must name a server.
func Load(path string) (Servers, error) {
	files, err := filesAt(path)
	if err != nil {
		return nil, err
	}
	servers := Servers{}
	for _, file := range files {
		text, err := textfile.Read(file)
		if err != nil {
			return nil, err
		}
		if err := servers.add(file, string(text)); err != nil {
			return nil, err
		}
	}
	if len(servers) == 0 {
		return nil, fmt.Errorf("%s names no VOMS server", path)
	}
	return servers, nil
}

func filesAt(path string) (files []string, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return []string{path}, err
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		file := filepath.Join(path, entry.Name())
		if info, err := os.Stat(file); !leftover.MatchString(entry.Name()) && (err != nil || info.Mode().IsRegular()) {
			files = append(files, file) // reading it reports any error
		}
	}
	return files, err
}

func (s Servers) add(file, text string) error {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		server, err := parseServer(line)
		if err != nil {
			return &textfile.Error{File: file, Line: i + 1, Err: err}
		}
		if !slices.Contains(s[server.VO], server) { // a server is often listed again under another alias
			s[server.VO] = append(s[server.VO], server)
		}
	}
	return nil
}

func parseServer(line string) (server Server, err error) {
	fields := vomsesLine.FindStringSubmatch(line)
	if fields == nil {
		return server, errors.New(`want "ALIAS" "HOST" "PORT" "SERVER'S DN" "VO", each in straight double quotes`)
	}
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
	if server.Address, err = egress.ParseHostPort(net.JoinHostPort(fields[1], fields[2])); err != nil {
		return server, err
	}
	if server.Subject, err = gsi.ParseDN(fields[3]); err != nil {
		return server, fmt.Errorf("the server's DN: %w", err)
	}
	if server.VO = fields[4]; !voName.MatchString(server.VO) {
		return server, fmt.Errorf("%.80q is not the name of a VO", server.VO)
	}
	return server, nil
}
