package gsi_test

import (
	"encoding/asn1"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/internal/demo/toypki"
	"github.com/gridshare/gridshare/pkg/gsi"
	"github.com/gridshare/gridshare/pkg/resource"
)

// loanMarkOID and markedAs spell out the published format, independently of the package.
var loanMarkOID = asn1.ObjectIdentifier{1, 2, 840, 113556, 1, 8000, 2554, 42088, 8146, 45199, 19924, 40667, 3996488, 14548262, 1}

func markedAs(t *testing.T, fields ...string) toypki.Option {
	t.Helper()
	values := make([]asn1.RawValue, len(fields))
	for i, field := range fields {
		values[i] = asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: []byte(field)}
	}
	der, err := asn1.Marshal(values)
	require.NoError(t, err)
	return addingExtension(loanMarkOID, false, der...)
}

const markGroup, markResource = "https://grid.example:8443/wsrf/services/DynamicGroupService/7", "gsiftp://se.example/data"

func sampleLoanMark(id string) *gsi.LoanMark {
	return &gsi.LoanMark{
		ID:       id,
		Borrower: gsi.MustParseDN(`/O=Lab/CN=José\/2+UID=j`),
		Group:    &url.URL{Scheme: "https", Host: "grid.example:8443", Path: "/wsrf/services/DynamicGroupService/7"},
		Resource: resource.MustParse(markResource),
	}
}

func TestLoanMarkNearestTheUserWins(t *testing.T) {
	w := newTrustWorld(t)
	mark := func(id string) toypki.Option {
		return markedAs(t, id, `/O=Lab/CN=Jos\xC3\xA9\/2+UID=j`, markGroup, markResource)
	}
	assert.Nil(t, w.accepts(w.proxies(unedited)).Loan)

	loan := w.proxies(unedited, mark("true"))
	for name, cred := range map[string]*gsi.Credential{
		"the loan":                loan,
		"an unmarked child":       w.Proxy(loan),
		"a child with a new mark": w.Proxy(loan, mark("false")),
		"a marked stray":          asChain(loan.Chain, w.proxies(mark("false")).Chain[:1]),
		"a marked end entity":     w.Proxy(w.User("Alice", mark("true")), mark("false")),
		"a marked intermediate":   w.suppliedBelow(w.CA, mark("true")).User("Alice"),
	} {
		assert.Equal(t, sampleLoanMark("true"), w.accepts(cred).Loan, name)
	}

	w.now = w.now.AddDate(0, 0, 1)
	w.refuses(w.proxies(unedited, toypki.Lifetime(time.Hour), unedited), gsi.ErrExpired, "grid-proxy-init")
	w.refuses(w.Proxy(w.User("Alice"), mark("true"), toypki.Lifetime(time.Hour)), gsi.ErrExpired, "borrow again")
}

func TestUnreadableLoanMarkFailsVerification(t *testing.T) {
	w := newTrustWorld(t)
	good := markedAs(t, "1", "/CN=Bob", markGroup, markResource)
	for cause, fields := range map[string][]string{
		"four strings":    {"1", "/CN=Bob", markGroup},
		"loan ID":         {"\x1b[2J", "/CN=Bob", markGroup, markResource},
		"not a DN":        {"1", "Bob", markGroup, markResource},
		"absolute URL":    {"1", "/CN=Bob", "optics", markResource},
		"resource is not": {"1", "/CN=Bob", markGroup, ""},
		"limit is 16384":  {strings.Repeat("1", 16<<10), "/CN=Bob", markGroup, markResource},
	} {
		w.refuses(w.proxies(markedAs(t, fields...)), gsi.ErrBadProxy, "loan mark", cause)
		w.refuses(w.proxies(good, markedAs(t, fields...)), gsi.ErrBadProxy, "loan mark", cause)
	}
}
