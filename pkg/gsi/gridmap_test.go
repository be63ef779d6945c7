package gsi

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/testkit/testenv"
)

const sampleGridMap = `# Users of the lab
"/O=Lab/CN=Ann Lee" ann,shared
"/O=LAB/CN=ann lee" later
/O=Lab/CN=Bob bob, shared
"/O=Lab/CN=Carol #1" carol shared # was root
"/O=Lab/CN=José" jose
"/O=Lab/CN=Ren\xc3\xa9e/Email=r@lab.example" renee
"/O=Lab/CN=Guest" .pool
"/O=Lab/USERID=dan/CN=Dan \"D\" LAB\\dan" dan
"/O=Lab/CN=host/old.example" old
"/O=Lab/CN=host\/new.example" new
"/O=Lab/CN=host\\/doubled.example" doubled
"/O=Lab\/CN=Eve" eve
"/O=Lab/CN=Spaced " spaced
"CN=Fay,O=Lab\, Inc." fay
"/atlas/Role=production/Capability=NULL" .atlasprd
/cms/* .cms
`

func loadGridMapText(t *testing.T, text string) (*GridMap, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "grid-mapfile")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return LoadGridMap(path)
}

func TestGridMapAccounts(t *testing.T) {
	untidy := "\uFEFF" + strings.NewReplacer("\n", " \t\r\n\r\n  ", `" `, "\"\t ").Replace(strings.ReplaceAll(sampleGridMap, `\" `, `\x22 `))
	for _, text := range []string{sampleGridMap, untidy} {
		gridMap, err := loadGridMapText(t, text)
		require.NoError(t, err)
		for user, want := range map[string][]string{
			"/O=Lab/CN=Ann Lee":  {"ann", "shared"},
			"/O=LAB/CN=ann lee":  {"ann", "shared"},
			"/O=Lab/CN=Bob":      {"bob", "shared"},
			"/O=Lab/CN=Carol #1": {"carol", "shared"},
			"/O=Lab/CN=José":     {"jose"},
			"/O=Lab/CN=Renée/emailAddress=r@lab.example": {"renee"},
			"/O=Lab/CN=Guest":                      {".pool"},
			`/O=Lab/UID=dan/CN=Dan "D" LAB\x5Cdan`: {"dan"},
			`/O=Lab/CN=host\/old.example`:          {"old"},
			`/O=Lab/CN=host\/new.example`:          {"new"},
			`/O=Lab/CN=host\/doubled.example`:      {"doubled"},
			`/O=Lab\/CN=Eve`:                       {"eve"},
			`/O=Lab/CN=Spaced\x20`:                 {"spaced"},
			"/O=Lab, Inc./CN=Fay":                  {"fay"},

			"/O=Lab/CN=Ann":      nil,
			"/O=Lab/CN=Bob/CN=1": nil,
			"/O=Lab/CN=JOSÉ":     nil,
			`/O=Lab\/CN=Bob`:     nil,
			"/O=Lab/CN=Eve":      nil,
			"/O=Lab/CN=Spaced":   nil,
		} {
			assert.Equal(t, want, gridMap.Accounts(MustParseDN(user)), user)
		}
		assert.Nil(t, gridMap.Accounts(DN{}))
	}
}

// globusLookup prints the default account that Globus's own library finds for each argument, or an empty line.
const globusLookup = `
import ctypes, os, sys
globus = ctypes.CDLL("libglobus_gss_assist.so.3")
for dn in sys.argv[1:]:
    account = ctypes.c_char_p()
    globus.globus_gss_assist_gridmap(os.fsencode(dn), ctypes.byref(account))
    print((account.value or b"").decode())
`

func TestGridMapAgreesWithGlobus(t *testing.T) {
	python := testenv.Tool(t, "python3")
	if exec.Command(python, "-c", globusLookup).Run() != nil {
		testenv.Missing(t, "libglobus-gss-assist3 is not installed")
	}
	path := filepath.Join(t.TempDir(), "grid-mapfile")
	require.NoError(t, os.WriteFile(path, []byte(sampleGridMap), 0o600))
	gridMap, err := LoadGridMap(path)
	require.NoError(t, err)

	users := []string{
		"/O=Lab/CN=Ann Lee", "/O=LAB/CN=ann lee", "/O=Lab/CN=Bob", "/O=Lab/CN=Carol #1", `/O=Lab/CN=Jos\xC3\xA9`,
		`/O=Lab/CN=Ren\xC3\xA9e/emailAddress=r@lab.example`, `/O=Lab/UID=dan/CN=Dan "D" LAB\dan`,
		"/O=Lab/CN=host/old.example", "/O=Lab/CN=host/new.example", `/O=Lab/CN=host\/doubled.example`,
		"/O=Lab/CN=Ann", "/O=Lab/CN=Bob/CN=1", `/O=Lab/CN=JOS\xC3\x89`, `/O=Lab\/CN=Bob`, "/O=Lab/CN=Spaced",
	}
	lookup := exec.Command(python, append([]string{"-c", globusLookup}, users...)...)
	lookup.Env = append(os.Environ(), "GRIDMAP="+path)
	theirs, err := lookup.Output()
	require.NoError(t, err)
	var ours string
	for _, user := range users {
		ours += append(gridMap.Accounts(MustParseDN(user)), "")[0] + "\n"
	}
	assert.Equal(t, string(theirs), ours)
}

func TestGridMapCannotBeChangedThroughItsResult(t *testing.T) {
	gridMap, err := loadGridMapText(t, "/CN=Bob bob")
	require.NoError(t, err)
	gridMap.Accounts(MustParseDN("/CN=Bob"))[0] = "root"
	assert.Equal(t, []string{"bob"}, gridMap.Accounts(MustParseDN("/CN=Bob")))
}

func TestGridMapNamesTheBadLine(t *testing.T) {
	for line, want := range map[string]string{
		`"/CN=Ann Lee ann`:        "the DN has no closing quote",
		`"/CN=Ann Lee"`:           "no account follows the DN",
		`"/CN=Ann Lee" , # ann`:   "no account follows the DN",
		`/CN=Ann Lee ann`:         "put double quotes around a DN that holds a space",
		`/O=Big Lab/CN=Ann`:       "put double quotes around a DN that holds a space",
		`"/CN=Ann "Nan" Lee" ann`: `"Nan\"" is not an account name`,
		`"/CN=Ann" ann;root`:      `"ann;root" is not an account name`,
		"\"/CN=Ann\" a\x1b":       `"a\x1b" is not an account name`,
		`"/NC=Ann" ann`:           `bad distinguished name "/NC=Ann": unknown attribute`,
		`“/CN=Ann” ann`:           "bad distinguished name",
		`ann "/CN=Ann"`:           "bad distinguished name",
		`"" ann`:                  "bad distinguished name",
		"\"/CN=Jos\xE9\" jose":    "the text is neither UTF-8 nor UTF-16",
	} {
		_, err := loadGridMapText(t, "/CN=Bob bob\r\n\r\n"+line)
		require.ErrorContains(t, err, "grid-mapfile:3: "+want, line)
	}
	_, err := LoadGridMap(filepath.Join(t.TempDir(), "missing"))
	require.ErrorIs(t, err, fs.ErrNotExist)
}

// FuzzGridMap writes each entry out again with its DN as we print it, and expects the same map.
func FuzzGridMap(f *testing.F) {
	f.Add(sampleGridMap)
	for line := range strings.Lines(sampleGridMap) {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := parseGridMap("fuzz", text)
		if err != nil {
			require.Regexp(t, `^fuzz:\d+: `, err.Error())
			return
		}
		var printed string
		for user, accounts := range first.accounts {
			require.NotEmpty(t, accounts)
			printed += `"` + strings.ReplaceAll(user, `"`, `\"`) + `" ` + strings.Join(accounts, ",") + "\n"
		}
		second, err := parseGridMap("fuzz", printed)
		require.NoError(t, err)
		require.Equal(t, first, second)
	})
}
