package gsi_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gridshare/gridshare/pkg/gsi"
)

func (d toolDir) subjectOf(name string) gsi.DN {
	d.t.Helper()
	chain, err := gsi.ParseChain([]byte(d.read(name)))
	require.NoError(d.t, err)
	dn, err := gsi.DNFromDER(chain[0].RawSubject)
	require.NoError(d.t, err)
	return dn
}

// printedSubjects returns the slash form first, and then the other forms that openssl prints.
func (d toolDir) printedSubjects(name string) []string {
	d.t.Helper()
	var printed []string
	for _, form := range []string{"compat", "RFC2253", "RFC2253,-esc_msb", "RFC2253,oid,dump_all", "oneline"} {
		printed = append(printed, d.run("openssl x509 -noout -subject -in "+name+" -nameopt "+form))
	}
	return printed
}

func TestDNsAgreeWithOpenSSLAndGlobus(t *testing.T) {
	t.Parallel()
	d := newToolDir(t)
	d.rsaKey("ca.key")
	d.certify("ca", "ca.key", "ca", "", "/CN=CA")
	d.rsaKey("user.key")

	for _, subject := range []string{
		`/DC=org/OU=b/OU=a/CN=123456/CN=Ann Lee/emailAddress=ann\+grid@lab.example`,
		`/C=US/O=Lab, Inc.; <R&D> /OU=#1 "C\+\+" Fan's=club/CN=host\/se.example`,
		`/O=Lab\/CN=Ann/OU=Université/OU=Иван/CN=李 José`,
		`/O=Lab/UID=ann+CN=Ann Lee+serialNumber=7/CN=A much longer name than the other+UID=a`,
	} {
		d.certify("user", "user.key", "user", "ca", subject)
		dn, printed := d.subjectOf("user.pem"), d.printedSubjects("user.pem")
		assert.Equal(t, "subject="+dn.String(), printed[0])
		for _, text := range printed {
			assert.Equal(t, dn, gsi.MustParseDN(text), text)
		}
		d.run("grid-proxy-init -q -bits 1024 -cert user.pem -key user.key -out proxy")
		assert.Equal(t, dn.String(), d.run("grid-proxy-info -file proxy -identity"))
	}
}

func TestAttributeNamesAreOpenSSLs(t *testing.T) {
	t.Parallel()
	d := newToolDir(t)
	d.ecKey("user.key")
	var subject string
	for name := range strings.FieldsSeq(`CN SN serialNumber C L ST street O OU title description businessCategory
		postalAddress postalCode postOfficeBox telephoneNumber name GN initials generationQualifier x500UniqueIdentifier
		dnQualifier dmdName pseudonym role organizationIdentifier UID mail host DC emailAddress unstructuredName
		unstructuredAddress jurisdictionL jurisdictionST jurisdictionC`) {
		subject += "/" + name + "=CH"
	}
	d.certify("user", "user.key", "user", "", subject)
	assert.Equal(t, subject, d.subjectOf("user.pem").String())
}

func TestOlderStringTypesFromOpenSSL(t *testing.T) {
	t.Parallel()
	d := newToolDir(t)
	d.ecKey("user.key")
	const subject = `/O=Lab/CN=José Lee`
	for mask, raw := range map[string]string{"nombstr": `Jos\xE9`, "MASK:0x800": `\x00J\x00o\x00s\x00\xE9`} {
		d.write("openssl.cnf", strings.ReplaceAll(toolConfig, "utf8only", mask))
		d.certify("user", "user.key", "user", "", subject)
		assert.Equal(t, gsi.MustParseDN(subject), d.subjectOf("user.pem"))
		printed := d.printedSubjects("user.pem")
		require.Contains(t, printed[0], raw)
		for _, text := range printed {
			assert.Equal(t, gsi.MustParseDN(subject), gsi.MustParseDN(text), text)
		}
	}
}
