package gsi_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
)

// lscCases are .lsc files for a signer below an intermediate CA, with the cause of refusal if there is one.
var lscCases = map[string]struct{ text, cause string }{
	"plain":            {"SIGNER\nSUB\n", ""},
	"no final newline": {"SIGNER\nSUB", ""},
	"from Windows":     {"\uFEFFSIGNER\r\nSUB\r\n", ""},
	"untidy":           {"# optics\n\n  \"SIGNER\"\t\n\"SUB\" \n\n", ""},
	"RFC 2253":         {"CN=voms.example.org,DC=example,DC=org\nSUB", ""},
	"with the CA":      {"SIGNER\nSUB\nSUB\nROOT\n", ""},
	"with the root":    {"SIGNER\nSUB\nSUB\nROOT\nROOT\nROOT\n", ""},
	"first chain":      {"SIGNER\nSUB\n------ NEXT CHAIN ------\nSIGNER\n/CN=Old CA\n", ""},
	"second chain":     {"SIGNER\n/CN=Old CA\n------ NEXT CHAIN ------\nSIGNER\nSUB\n------ NEXT CHAIN ------\n", ""},

	"other subject":     {"/CN=other\nSUB\n", "is not listed"},
	"other issuer":      {"SIGNER\nROOT\n", "is not listed"},
	"swapped":           {"SUB\nSIGNER\n", "is not listed"},
	"only the CA":       {"SUB\nROOT\n", "is not listed"},
	"other root":        {"SIGNER\nSUB\nSUB\n/CN=Other Root\n", "is not listed"},
	"beyond the root":   {"SIGNER\nSUB\nSUB\nROOT\nROOT\nROOT\nROOT\n/CN=Higher\n", "is not listed"},
	"halves of chains":  {"SIGNER\n/CN=Old CA\n------ NEXT CHAIN ------\n/CN=other\nSUB\n", "is not listed"},
	"empty":             {"# nobody yet\n", ".lsc: no signer is listed"},
	"no issuer":         {"# optics\nSIGNER\n\n", ".lsc:2: a subject must be followed by its issuer"},
	"pair is split":     {"SIGNER\n------ NEXT CHAIN ------\nSUB\n", ".lsc:1: a subject must be followed by its issuer"},
	"missing separator": {"SIGNER\nSUB\nSIGNER\n/CN=Old CA\n", `.lsc:3: this is not the CA named just above; put "------ NEXT CHAIN ------"`},
	"not a DN":          {"SIGNER\nour CA\n", ".lsc:2: "},
	"not UTF-8":         {"SIGNER\n/CN=\xe9\n", ".lsc:2: the text is neither UTF-8 nor UTF-16"},
}

// lscVerifier returns a function that verifies good attributes against a given .lsc file.
func lscVerifier(t testing.TB) func(t *testing.T, text string) ([]gsi.Attributes, error) {
	w := newVOMSWorld(t)
	sub, err := w.ca.Subordinate(w.ca.Dir, toypki.Options{})
	require.NoError(t, err)
	w.signer = sub.Issue(gsi.MustParseDN(vomsSignerDN))
	w.signer.Chain = w.signer.Chain[:1] // as VOMS servers send it
	proxy := w.proxy(w.draft())
	names := strings.NewReplacer("SIGNER", vomsSignerDN, "SUB", sub.Subject.String(), "ROOT", w.ca.Subject.String())
	return func(t *testing.T, text string) ([]gsi.Attributes, error) {
		w.t = t
		w.writeLSC("optics", names.Replace(text))
		return w.verify(proxy)
	}
}

func TestLSCFiles(t *testing.T) {
	verify := lscVerifier(t)
	for name, c := range lscCases {
		t.Run(name, func(t *testing.T) {
			got, err := verify(t, c.text)
			if c.cause == "" {
				require.NoError(t, err)
				assert.Len(t, got, 1)
			} else {
				require.ErrorContains(t, err, c.cause)
				assert.Empty(t, got)
			}
		})
	}
}

// FuzzLSCFile checks that only a file that names the signer's CA admits it, and that line ends make no difference.
func FuzzLSCFile(f *testing.F) {
	verify := lscVerifier(f)
	for _, c := range lscCases {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := verify(t, text)
		require.Equal(t, err == nil, len(got) == 1)
		if err == nil {
			assert.Contains(t, text, "SUB")
			_, err = verify(t, strings.ReplaceAll(text, "\n", "\r\n"))
			require.NoError(t, err)
		}
	})
}
