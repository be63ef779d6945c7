package gsi

import (
	"fmt"
	"strings"
)

// unreadableNames are the names that crypto/x509, and so crypto/tls, refuses though OpenSSL takes them.
// It has no error values to tell them by.
var unreadableNames = map[string]string{
	"unsupported string type: 21": "a VideotexString",
	"unsupported string type: 25": "a GraphicString",
	"unsupported string type: 26": "a VisibleString",
	"unsupported string type: 27": "a GeneralString",
	"unsupported string type: 28": "a UniversalString",
	"invalid PrintableString":     "a PrintableString with a character, such as @ or _, that the type does not allow",
	"invalid IA5String":           "an IA5String that is not ASCII",
}

// unreadableName explains a failure to parse a certificate, if the encoding of a name caused it. Otherwise it returns nil.
func unreadableName(parsing error) error {
	_, cause, _ := strings.Cut(parsing.Error(), "invalid attribute value: ")
	if what, known := unreadableNames[cause]; known {
		return fmt.Errorf("a certificate's subject or issuer holds %s, which gridshare cannot read; "+
			"ask the CA for a certificate with the same name in UTF8String", what)
	}
	return nil
}
