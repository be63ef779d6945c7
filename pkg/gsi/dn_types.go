package gsi

import (
	"crypto/x509"
	"strings"

	"golang.org/x/crypto/cryptobyte/asn1"
)

type attributeType struct {
	oid     string
	name    string   // as OpenSSL prints it
	aliases string   // other names that are read, separated by spaces
	tag     asn1.Tag // the string type that DN.DER prefers to UTF8String, if any
}

// attributeTypes are the attributes that DN.String writes by name; all others get their dotted OID.
// Stored DNs depend on this table: aliases may be added, but rows may not be added, removed or changed.
var attributeTypes = []attributeType{
	{oid: "2.5.4.3", name: "CN", aliases: "commonName"},
	{oid: "2.5.4.4", name: "SN", aliases: "surname"},
	{oid: "2.5.4.5", name: "serialNumber", tag: asn1.PrintableString},
	{oid: "2.5.4.6", name: "C", aliases: "countryName", tag: asn1.PrintableString},
	{oid: "2.5.4.7", name: "L", aliases: "localityName"},
	{oid: "2.5.4.8", name: "ST", aliases: "stateOrProvinceName S"},
	{oid: "2.5.4.9", name: "street", aliases: "streetAddress"},
	{oid: "2.5.4.10", name: "O", aliases: "organizationName"},
	{oid: "2.5.4.11", name: "OU", aliases: "organizationalUnitName"},
	{oid: "2.5.4.12", name: "title", aliases: "T"},
	{oid: "2.5.4.13", name: "description"},
	{oid: "2.5.4.15", name: "businessCategory"},
	{oid: "2.5.4.16", name: "postalAddress"},
	{oid: "2.5.4.17", name: "postalCode"},
	{oid: "2.5.4.18", name: "postOfficeBox"},
	{oid: "2.5.4.20", name: "telephoneNumber"},
	{oid: "2.5.4.41", name: "name"},
	{oid: "2.5.4.42", name: "GN", aliases: "givenName G"},
	{oid: "2.5.4.43", name: "initials"},
	{oid: "2.5.4.44", name: "generationQualifier", aliases: "generation"},
	{oid: "2.5.4.45", name: "x500UniqueIdentifier"},
	{oid: "2.5.4.46", name: "dnQualifier", aliases: "DNQ", tag: asn1.PrintableString},
	{oid: "2.5.4.54", name: "dmdName"},
	{oid: "2.5.4.65", name: "pseudonym"},
	{oid: "2.5.4.72", name: "role"},
	{oid: "2.5.4.97", name: "organizationIdentifier"},
	{oid: "0.9.2342.19200300.100.1.1", name: "UID", aliases: "USERID"},
	{oid: "0.9.2342.19200300.100.1.3", name: "mail", aliases: "rfc822Mailbox"},
	{oid: "0.9.2342.19200300.100.1.9", name: "host"},
	{oid: "0.9.2342.19200300.100.1.25", name: "DC", aliases: "domainComponent", tag: asn1.IA5String},
	{oid: "1.2.840.113549.1.9.1", name: "emailAddress", aliases: "E Email", tag: asn1.IA5String},
	{oid: "1.2.840.113549.1.9.2", name: "unstructuredName", tag: asn1.IA5String},
	{oid: "1.2.840.113549.1.9.8", name: "unstructuredAddress"},
	{oid: "1.3.6.1.4.1.311.60.2.1.1", name: "jurisdictionL", aliases: "jurisdictionLocalityName"},
	{oid: "1.3.6.1.4.1.311.60.2.1.2", name: "jurisdictionST", aliases: "jurisdictionStateOrProvinceName"},
	{oid: "1.3.6.1.4.1.311.60.2.1.3", name: "jurisdictionC", aliases: "jurisdictionCountryName", tag: asn1.PrintableString},
}

var attributeTypesByOID, attributeOIDsByName = indexAttributeTypes()

func indexAttributeTypes() (byOID map[string]attributeType, byName map[string][]byte) {
	byOID, byName = map[string]attributeType{}, map[string][]byte{}
	for _, known := range attributeTypes {
		oid := parseAttributeOID(known.oid)
		byOID[string(oid)] = known
		for name := range strings.FieldsSeq(known.name + " " + known.aliases) {
			byName[strings.ToLower(name)] = oid
		}
	}
	return byOID, byName
}

// attributeOID returns the encoded OID for a name in any case or a dotted OID, or nil.
func attributeOID(name string) []byte {
	name = strings.ToLower(name)
	if oid, ok := attributeOIDsByName[name]; ok {
		return oid
	}
	return parseAttributeOID(strings.TrimPrefix(name, "oid."))
}

func parseAttributeOID(dotted string) []byte {
	oid, err := x509.ParseOID(dotted)
	if err != nil {
		return nil
	}
	encoded, _ := oid.MarshalBinary() // never fails
	return encoded
}
