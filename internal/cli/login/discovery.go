package login

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// maxFileBytes bounds a file that holds tokens.
const maxFileBytes = 256 << 10

// wellFormed reports whether text can be a bearer token (RFC 6750, section 2.1).
var wellFormed = regexp.MustCompile(`^[A-Za-z0-9._~+/-]+=*$`).MatchString

// Named returns the token in BEARER_TOKEN or BEARER_TOKEN_FILE, or "". These are the first two steps of WLCG Bearer
// Token Discovery.
func Named(getenv func(string) string) (string, error) {
	if token, err := checked(getenv("BEARER_TOKEN"), "BEARER_TOKEN"); token != "" || err != nil {
		return token, err
	}
	path := getenv("BEARER_TOKEN_FILE")
	if path == "" {
		return "", nil
	}
	text, err := readBounded(path)
	if err != nil {
		return "", fmt.Errorf("BEARER_TOKEN_FILE: %w", err)
	}
	return checked(string(text), path)
}

// Default returns the token in the file bt_uUID, or "". These are the last two steps.
func Default(getenv func(string) string) (string, error) {
	dir := getenv("XDG_RUNTIME_DIR")
	// A batch job inherits the variable from another machine, where it may even have been another account's.
	if _, err := os.Stat(dir + "/."); dir == "" || err != nil {
		dir = "/tmp"
	}
	path := filepath.Join(dir, fmt.Sprint("bt_u", os.Geteuid()))
	text, err := readPrivate(path, false)
	if isMissing(err) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	return checked(string(text), path)
}

func checked(text, source string) (string, error) {
	token := strings.TrimSpace(text)
	if token != "" && !wellFormed(token) {
		return "", fmt.Errorf("%s holds something other than a bearer token", source)
	}
	return token, nil
}

// readPrivate reads a file that must be the user's own, since anyone can write to /tmp. A secret one must be closed to
// others too.
func readPrivate(path string, secret bool) ([]byte, error) {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return nil, err
	case !isOwn(info):
		return nil, fmt.Errorf("%s belongs to another user, who may have planted it; have it removed", path)
	case secret && isOpenToOthers(info):
		return nil, fmt.Errorf("other accounts can read %s; if none has, run: chmod 600 %[1]s", path)
	}
	return readBounded(path)
}

func readBounded(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("%s is too large to hold a token", path)
	}
	return text, err
}
