package gsi

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/gridshare/gridshare/internal/textfile"
)

// A GridMap is a grid-mapfile: the local accounts of each user that a site admits.
type GridMap struct {
	accounts map[string][]string // by foldedDN
}

// LoadGridMap reads a grid-mapfile. Each line is a DN, in double quotes if it holds a space, and then
// accounts separated by commas. Lines that map a VOMS attribute name no user and are passed over.
//
// Globus skips a line that it cannot read; here it is an error that gives the file and the line.
func LoadGridMap(path string) (*GridMap, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return parseGridMap(path, string(text))
}

// Accounts returns the user's accounts, the default one first, or nil when she has none.
// As in Globus, ASCII case is ignored and only the first line that matches counts.
// A pool of accounts keeps its leading dot.
func (m *GridMap) Accounts(user DN) []string {
	return slices.Clone(m.accounts[foldedDN(user)])
}

func foldedDN(dn DN) string { return strings.ToLower(dn.String()) }

// gridMapFQAN matches what LCMAPS lets a site write in place of a DN, such as /atlas/Role=production.
var gridMapFQAN = regexp.MustCompile(`^(/[\w.*-]+)+(/Role=[\w.*-]+)?(/Capability=[\w.*-]+)?(/\*)?$`)

func parseGridMap(path, text string) (*GridMap, error) {
	gridMap, number := &GridMap{accounts: map[string][]string{}}, 0
	for line := range strings.Lines(text) {
		number++
		if err := gridMap.addLine(strings.TrimSpace(line)); err != nil {
			return nil, &textfile.Error{File: path, Line: number, Err: err}
		}
	}
	return gridMap, nil
}

func (m *GridMap) addLine(line string) error {
	if line == "" || line[0] == '#' {
		return nil
	}
	name, rest, err := cutGridMapName(line)
	if err != nil || gridMapFQAN.MatchString(name) {
		return err
	}
	user, err := parseGridMapDN(name)
	if err != nil {
		return err
	}
	accounts, err := parseGridMapAccounts(rest, line[0] == '"')
	if err != nil {
		return err
	}
	if key := foldedDN(user); m.accounts[key] == nil {
		m.accounts[key] = accounts
	}
	return nil
}

func cutGridMapName(line string) (name, rest string, err error) {
	if line[0] != '"' {
		name = strings.Fields(line)[0]
		return name, line[len(name):], nil
	}
	end := closingQuote(line)
	if end < 0 {
		return "", "", errors.New("the DN has no closing quote")
	}
	return line[1:end], line[end+1:], nil
}

// parseGridMapDN removes the file's own escaping, in which a backslash takes the next character literally.
// It keeps \/, \+ and \xNN for the DN's parser, so a DN means the same whether it is pasted as printed
// or has its backslashes doubled for Globus.
func parseGridMapDN(name string) (DN, error) {
	if !strings.HasPrefix(strings.TrimSpace(name), "/") {
		return ParseDN(name)
	}
	var text strings.Builder
	for i := 0; i < len(name); i++ {
		if rest := name[i+1:]; name[i] == '\\' && rest != "" {
			_, hex := leadingHexByte(rest[1:])
			if keep := rest[0] == '/' || rest[0] == '+' || rest[0] == 'x' && hex; !keep {
				i++
			}
		}
		text.WriteByte(name[i])
	}
	// A space before the closing quote is part of the DN.
	if body, ok := strings.CutSuffix(text.String(), " "); ok {
		return ParseDN(body + `\x20`)
	}
	return ParseDN(text.String())
}

func parseGridMapAccounts(text string, quotedDN bool) ([]string, error) {
	// Globus would take the words of a trailing comment for accounts. Nobody means that.
	text, _, _ = strings.Cut(text, "#")
	var accounts []string
	for item := range strings.SplitSeq(text, ",") {
		words := strings.Fields(item)
		if !quotedDN && (len(words) > 1 || strings.ContainsAny(item, "=/")) {
			return nil, errors.New("put double quotes around a DN that holds a space, and commas between accounts")
		}
		accounts = append(accounts, words...)
	}
	if len(accounts) == 0 {
		return nil, errors.New("no account follows the DN")
	}
	for _, account := range accounts {
		if strings.ContainsAny(account, `"'=/;:`) || strings.ContainsFunc(account, func(r rune) bool { return !unicode.IsPrint(r) }) {
			return nil, fmt.Errorf(`%.40q is not an account name; separate accounts with commas, and write a quote inside the DN as \"`, account)
		}
	}
	return accounts, nil
}
